/** A sub-agent's failure reaches the runs above it as text, which may quote any tool that it called. */
export function relayFailure(agent: string, runId: string, message: string): string {
  return `Sub-agent "${agent}" ended with no output, in run "${runId}": ${message}`;
}

export function isRelayed(text: unknown): boolean {
  return typeof text === 'string' && /Sub-agent "[\w-]+" ended with no output/.test(text);
}
