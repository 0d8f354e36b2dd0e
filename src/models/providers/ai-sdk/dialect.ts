import type { Fields } from '../../../agent/types/json-fields.js';
import type { AssistantMessage, AssistantPart } from '../../../agent/types/messages.js';
import type { ModelRequest, ModelSettings, OutputSupport } from '../../../agent/types/model.js';
import type { RequestUsage } from '../../../agent/types/usage.js';
import type { ConnectionDefaults } from '../../connection.js';
import type { Warn } from '../../pipeline/adapter.js';
import type { SdkCall } from './spec.js';

/** A provider that an AI SDK package serves. `BRIDGED_PROVIDERS` lists each one under its prefix. */
export interface BridgedProvider extends ConnectionDefaults {
  package: ProviderPackage;
  /** Matches the `provider` of the package's own models, so that `fromAiSdk` recognises them. */
  sdkName: RegExp;
  /** The package's settings beyond a key and a URL. They hold the credentials when there is no key. */
  settings?(
    has: { key: boolean; url: boolean },
    configError: (why: string) => Error,
  ): Fields | Promise<Fields>;
  dialect(target: SdkTarget): SdkDialect;
}

/** The model that a request is for. */
export interface SdkTarget {
  provider: string;
  name: string;
  /** The version of the AI SDK's contract that its package implements. */
  version: string;
  /** The most tokens that the model can write, if the user's profile sets that. */
  maxTokens?: number;
}

/** One provider's rules. The AI SDK's contract leaves it to the caller to follow them. */
export interface SdkDialect {
  /** The call ids that the provider accepts. */
  callId: RegExp;
  /** The media types that the provider takes, besides text. */
  files: RegExp;
  /** How many PDFs and office files the provider takes in one request. */
  maxDocuments?: number;
  /** The most tokens that the model can write in one reply. Left out, no limit is known. */
  maxTokens?: number;
  /** Whether a tool may be marked as strict. */
  strictTools?: boolean;
  /**
   * Whether the package tells the model that a result is a failure. If not, the result's text starts with
   * "Error:".
   */
  marksFailures?: boolean;
  /** Whether a reply must come between a tool's result and a user's message. */
  needsReplyAfterResults?: boolean;
  /** Whether a reply's text must be a message of its own, before the one that holds its calls. */
  separatesTextFromCalls?: boolean;
  /** Whether the model accepts the signatures in a reply from the same provider. The default is true. */
  acceptsSignatures?(message: AssistantMessage): boolean;
  supports(settings: ModelSettings): OutputSupport;
  /** Changes a call, in place, into one that the provider accepts. */
  adjust(call: SdkCall, request: ModelRequest, warn: Warn): void;
  /**
   * Takes the schemas out of a call, where the package would damage them. The returned function puts them into
   * the body that the package builds. This works only when Perdure made the model, and so owns its `fetch`.
   */
  takeOverSchemas?(call: SdkCall): (body: Fields) => void;
  /** Changes the body of an unstreamed reply, in place, where the package would reject or misread it. */
  patchReply?(body: Fields): void;
  /** Makes a check that sees each chunk of one stream before the package does, and throws to refuse the reply. */
  streamCheck?(): (chunk: Uint8Array) => void;
  /** Returns the text in a stream's raw chunk that the package would drop. */
  droppedTextIn?(chunk: Fields): string;
  /**
   * Adds citations to the text parts, from the result's `providerMetadata`. Returns false if there are none.
   */
  addCitations?(parts: AssistantPart[], metadata: Fields): boolean;
  /** Corrects the package's counts from the provider's own. */
  correctUsage?(usage: RequestUsage, raw: Fields): RequestUsage;
}

export interface ProviderPackage {
  name: string;
  /** The last major version that runs on Node 20. The next major version needs Node 22. */
  major: number;
  factory: string;
}
