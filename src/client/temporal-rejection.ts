import { GRPC, grpcStatusOf } from './grpc-status.js';

/** The gRPC status codes which mean that the request was wrong, as opposed to a failure of Temporal itself. */
const KINDS: Record<number, TemporalRejection['kind']> = {
  [GRPC.invalidArgument]: 'invalid',
  [GRPC.notFound]: 'missing',
  [GRPC.failedPrecondition]: 'unready',
};

export interface TemporalRejection {
  kind: 'invalid' | 'missing' | 'unready';
  reason: string;
}

/** Finds Temporal's rejection of a request in an error, or in the chain of its causes. */
export function findRejection(error: unknown): TemporalRejection | undefined {
  const status = grpcStatusOf(error);
  const kind = status && KINDS[status.code];
  return kind && { kind, reason: status.details.replace(/[.\s]+$/, '') };
}
