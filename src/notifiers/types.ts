import type { Capability } from '../agent/define/capability.js';
import type { Awaitable } from '../agent/define/context.js';
import type { Duration } from '../agent/types/policies.js';
import type { Wait } from '../agent/types/waits.js';
import type { Caller, Channel } from '../server/types.js';

/** A caller, with the addresses at which they can be reached. The server's `authenticate` can return one as it is. */
export interface Person extends Caller {
  email?: string;
  /** The person's member id in Slack, such as `U012AB3CD`. */
  slackId?: string;
}

/**
 * Says who the people are. A function is called for each notice and each decision, with the run's tenant. It may return
 * the people of other tenants too, who are then left out.
 */
export type People =
  readonly Person[] | ((run: { tenant: string | undefined }) => Awaitable<readonly Person[]>);

export interface LinkOptions {
  /** The handler's URL as people reach it, including its base path. It must be https, unless it is on loopback. */
  url: string;
  /** A random secret of 32 characters or more. Of a list, the first signs new links, and each is accepted. */
  secret: string | readonly string[];
  /** How long a link works. The default is 7 days. */
  expiresAfter?: Duration;
}

/** The options that every notifier has. */
export interface NotifierOptions {
  /** Tells two notifiers of one kind apart, in errors and in the paths of their routes. */
  name?: string;
  /** Leaves out the waits for which this returns false. */
  when?(wait: Wait, run: { tenant: string | undefined }): Awaitable<boolean>;
}

/** The two halves of a notifier through which people can also decide. */
export interface Notifier {
  /** Sends the notices. Put it in an agent's `capabilities`. */
  readonly capability: Capability;
  /** Receives the decisions. Put it in the server's `channels`. */
  readonly channel: Channel;
}
