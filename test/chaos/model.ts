import { type MockReply, type MockRequest, startProvider } from '../support/provider.js';
import { dice } from './dice.js';
import type { Ledger } from './ledger.js';
import { type Job, MAX_TOKENS, receiptsIn, scriptNamedIn, scriptsIn, serialsIn, stamp } from './workload.js';

const FAULTY_SHARE = 0.15;
const TOKENS_PER_SECOND = 50;
/** Most replies stream for a few seconds, and some for ten. */
const LONG_SHARE = 0.15;
/** The outage begins after this many requests. It outlasts the six attempts of a default policy. */
const OUTAGE = { afterRequests: 40, ms: 40_000 };

const tokensIn = (text: string) => Math.ceil(text.length / 4);

/** A provider that follows the jobs' scripts, and fails some requests. It tells a step by the replies before it. */
export function startModel(seed: number, jobs: Job[], ledger: Ledger) {
  const scripts = new Map(jobs.flatMap(scriptsIn).map(({ name, steps }) => [name, steps]));
  const tries = new Map<string, number>();
  let downUntil: number | undefined;

  return startProvider(({ raw, results, headers, index: serial }: MockRequest): MockReply => {
    const script = scriptNamedIn(raw);
    const history = serialsIn(raw, script);
    const step = history.length + 1;
    // Each worker has its name for a key.
    const worker = String(headers['x-api-key'] ?? headers.authorization).replace('Bearer ', '');
    ledger.add({ type: 'request', script, step, serial, history, worker });
    const calls = scripts.get(script)?.[step - 1];
    if (!calls) throw new Error(`Script "${script}" has no step ${step}.`);

    if (serial === OUTAGE.afterRequests) {
      downUntil = Date.now() + OUTAGE.ms;
      ledger.add({ type: 'fault', fault: 'provider outage' });
    }
    if (downUntil && Date.now() < downUntil) return { error: { status: 503 } };

    const place = `${script}/${step}`;
    tries.set(place, (tries.get(place) ?? 0) + 1);
    const roll = dice(seed, `${place}/${tries.get(place)}`);
    const said = calls.length ? 'I will see to it.' : receiptsIn(results.join()).join(' ');
    const padding = ' and'.repeat(roll.chance(LONG_SHARE) ? 500 : roll.between(20, 150));
    const text = `${stamp(script, step, serial)} ${said}${padding}`;
    const toolCalls = calls.map(({ tool, label, ms }) => ({ name: tool, args: { label, ms } }));
    const usage = { inputTokens: tokensIn(raw), outputTokens: tokensIn(text + JSON.stringify(toolCalls)) };
    if (usage.outputTokens > MAX_TOKENS)
      throw new Error(`The reply at ${place} is longer than its request allows.`);
    const reply = { text, toolCalls, usage, tokenDelayMs: 1000 / TOKENS_PER_SECOND };
    const bill = (tokens: number) => ledger.add({ type: 'billed', script, serial, tokens });
    if (!roll.chance(FAULTY_SHARE)) {
      bill(usage.outputTokens);
      return reply;
    }
    const fault = roll.pick(['provider 429', 'provider 500', 'stream cut'] as const);
    ledger.add({ type: 'fault', fault });
    if (fault === 'stream cut') {
      const cutAfter = roll.between(1, 20);
      bill(tokensIn(`${text.split(' ', cutAfter).join(' ')} `));
      return { ...reply, cutAfter };
    }
    return {
      error: fault === 'provider 500' ? { status: 500 } : { status: 429, headers: { 'retry-after': '1' } },
    };
  });
}
