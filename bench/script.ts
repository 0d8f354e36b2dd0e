/** What the mock provider does in one run. The script travels to the provider in the run's prompt. */
export interface Script {
  /** The number of steps that call a tool. An agent takes one more step, for its answer. */
  steps: number;
  tool?: 'fetch' | 'local' | 'gated' | 'save';
  /** The size of each tool result. */
  bytes?: number;
  /** The number of tokens in each reply, at `TOKENS_PER_SECOND`. Without it, a short reply comes at once. */
  tokens?: number;
  /** Makes each token the time at which it was sent. */
  stamped?: boolean;
  /** Adds a megabyte to each reply that calls a tool, in its text or in the call's arguments. */
  megabyteIn?: 'text' | 'arguments';
}

export const TOKENS_PER_SECOND = 50;

/** The time in ms, on a clock that all processes of the machine share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

export function promptFor({ steps, tool = 'fetch', bytes = 5000, tokens = 0, stamped, megabyteIn }: Script) {
  return `script=${[tool, steps, bytes, tokens, stamped ? 1 : '', megabyteIn]};`;
}

/** Finds the script in a request's body, without the cost of parsing the body. */
export function scriptIn(body: Buffer): Script {
  const at = body.indexOf('script=') + 'script='.length;
  const [tool, steps, bytes, tokens, stamped, megabyteIn] = body
    .toString('latin1', at, body.indexOf(';', at))
    .split(',');
  return {
    tool: tool as Script['tool'],
    steps: Number(steps),
    bytes: Number(bytes),
    tokens: Number(tokens),
    stamped: Boolean(stamped),
    megabyteIn: (megabyteIn || undefined) as Script['megabyteIn'],
  };
}

/** Throws unless `output` is the last reply of the script. */
export function checkOutput({ tokens }: Script, output: unknown): void {
  if (tokens ? String(output).trim().split(' ').length === tokens : output === 'Done.') return;
  throw new Error(`A run gave ${JSON.stringify(output)?.slice(0, 200)}, and so did not take its steps.`);
}
