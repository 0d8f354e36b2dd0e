import type * as StandardWebhooks from 'standardwebhooks';
import { type Capability, defineCapability } from '../../agent/define/capability.js';
import type { Wait, WaitFields, WaitKind } from '../../agent/types/waits.js';
import { withoutTimeouts } from '../../proxy/scope.js';
import { anyValue, optionsSchema, parseOrThrow } from '../../schema/options.js';
import { Deliveries, errorCodeOf, isWanted, type NoticeContext, REQUEST_TIMEOUT_MS } from '../deliveries.js';
import { loadPeer } from '../load-peer.js';
import { isOpen } from '../notice.js';
import { notifierFields, secretsOption, secureUrl } from '../options.js';
import type { NotifierOptions } from '../types.js';

export interface WebhookOptions extends NotifierOptions {
  /** The endpoint. It must be https, unless it is on loopback. */
  url: string;
  /** `whsec_` and 24 to 64 random bytes in base64. With a list, a webhook carries a signature for each secret. */
  secret: string | readonly string[];
}

/** The body of a webhook. */
export interface WaitWebhook {
  /** `wait.updated` is a change to a wait that is still open. `wait.closed` is its end, with or without a decision. */
  type: 'wait.opened' | 'wait.reminded' | 'wait.escalated' | 'wait.updated' | 'wait.closed';
  /** When the wait was as `data` shows it. */
  timestamp: string;
  data: {
    /** The wait, without the `url` of a consent wait. */
    wait: Omit<WaitFields, 'url'> & { kind: WaitKind };
    /** The tenant of the wait's run. */
    tenant?: string;
  };
}

const OWNER = 'webhookNotifier';
const TYPES = { opened: 'wait.opened', reminder: 'wait.reminded', escalated: 'wait.escalated' } as const;

function isSecret(secret: unknown): boolean {
  const [, base64 = ''] = /^whsec_(.+)$/.exec(String(secret)) ?? [];
  const key = Buffer.from(base64, 'base64');
  return key.toString('base64') === base64 && key.length >= 24 && key.length <= 64;
}

const webhookOptionsSchema = optionsSchema<WebhookOptions>({
  ...notifierFields,
  url: anyValue,
  secret: secretsOption('"whsec_" followed by 24 to 64 random bytes in base64', isSecret),
});

/**
 * Posts each change of a wait to an endpoint, signed in the Standard Webhooks form. It needs the package `standardwebhooks`.
 *
 * @example
 * const webhook = webhookNotifier({ url: 'https://erp.example.com/hooks/perdure', secret });
 * defineAgent({ name: 'clerk', model, tools, capabilities: [webhook] });
 */
export function webhookNotifier(options: WebhookOptions): Capability {
  parseOrThrow(webhookOptionsSchema, options, OWNER);
  const { name = 'webhook' } = options;
  const url = secureUrl(`${OWNER}: url`, options.url);
  const { Webhook } = loadPeer<typeof StandardWebhooks>(OWNER, 'standardwebhooks');
  const signers = [options.secret].flat().map((secret) => new Webhook(secret));

  async function send(type: WaitWebhook['type'], wait: Wait, ctx: NoticeContext): Promise<void> {
    if (!(await isWanted(options, wait, ctx))) return;
    const deliveries = new Deliveries<'sent'>(name, wait, ctx);
    const id = deliveries.idFor(url.href);
    if ((await deliveries.read()).has(id)) return;

    const now = new Date();
    // Whoever follows a consent wait's link connects their own account, so only its user may have it.
    const { url: _, ...shown } = wait;
    const payload: WaitWebhook = {
      type,
      timestamp: now.toISOString(),
      data: { wait: shown, tenant: ctx.tenant },
    };
    const body = JSON.stringify(payload);
    // The path and the query of an endpoint may be secret, so errors name only its origin.
    const response = await fetch(url, {
      ...withoutTimeouts(),
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        'webhook-id': `msg_${id}`,
        'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
        'webhook-signature': signers.map((signer) => signer.sign(`msg_${id}`, now, body)).join(' '),
      },
      body,
      redirect: 'manual',
      signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
    }).catch((error) => {
      throw new Error(`The webhook did not reach ${url.origin} (${errorCodeOf(error)}).`);
    });
    await response.body?.cancel().catch(() => undefined);
    if (!response.ok) throw new Error(`${url.origin} answered the webhook with status ${response.status}.`);
    await deliveries.write(id, 'sent');
  }

  return defineCapability({
    name,
    onWait: (wait, ctx) => send(TYPES[ctx.cause], wait, ctx),
    onWaitUpdate: (wait, ctx) => send(isOpen(wait) ? 'wait.updated' : 'wait.closed', wait, ctx),
  });
}
