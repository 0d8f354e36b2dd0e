/** The gRPC status codes which mean that the request was wrong, as opposed to a failure of Temporal itself. */
const KINDS: Record<number, TemporalRejection['kind']> = { 3: 'invalid', 5: 'missing', 9: 'unready' };

export interface TemporalRejection {
  kind: 'invalid' | 'missing' | 'unready';
  reason: string;
}

/** Finds Temporal's rejection of a request in an error, or in the chain of its causes. */
export function findRejection(error: unknown): TemporalRejection | undefined {
  if (!(error instanceof Error)) return undefined;
  const { code, details } = error as { code?: number; details?: unknown };
  const kind = KINDS[code ?? 0];
  return kind ? { kind, reason: String(details).replace(/[.\s]+$/, '') } : findRejection(error.cause);
}
