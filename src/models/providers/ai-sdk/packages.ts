import { ModelError, messageOf } from '../../../agent/types/errors.js';
import { type Fields, fieldsOf } from '../../../agent/types/json-fields.js';
import type { AiSdkEmbeddingModel, AiSdkLanguageModel } from './spec.js';

export interface ProviderPackage {
  name: string;
  /** The last major version that runs on Node 20. The one after it needs Node 22. */
  major: number;
  factory: string;
}

export interface SdkProvider {
  languageModel(name: string): AiSdkLanguageModel;
  embeddingModel(name: string): AiSdkEmbeddingModel;
}

export function installCommand({ name, major }: ProviderPackage, node = process.versions.node): string {
  return `npm install ${name}@${Number.parseInt(node, 10) < 22 ? major : major + 1}`;
}

/** Loads an optional peer. Its name is a variable, so that a user's bundler does not ask for all of them. */
export async function loadPackage(
  id: string,
  peer: ProviderPackage,
): Promise<(settings: Fields) => SdkProvider> {
  const refuse = (why: string) =>
    new ModelError(`Model "${id}" needs the package ${peer.name}, ${why}. Run: ${installCommand(peer)}`, {
      retryable: false,
    });
  const loaded: Fields = await import(peer.name).catch((error) => {
    const isMissing =
      /MODULE_NOT_FOUND/.test(String(fieldsOf(error).code)) && messageOf(error).includes(`'${peer.name}'`);
    throw refuse(isMissing ? 'which is not installed' : `which cannot be loaded (${messageOf(error)})`);
  });
  const create = loaded[peer.factory];
  if (typeof create !== 'function') throw refuse('in another version');
  return (settings) => create(settings);
}
