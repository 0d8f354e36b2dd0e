/** Reads the gRPC status of a failed request to Temporal. gRPC's own package is not imported, as it is slow to load. */

export const GRPC = {
  invalidArgument: 3,
  deadlineExceeded: 4,
  notFound: 5,
  alreadyExists: 6,
  permissionDenied: 7,
  resourceExhausted: 8,
  failedPrecondition: 9,
  unimplemented: 12,
  unavailable: 14,
  unauthenticated: 16,
} as const;

export interface GrpcStatus {
  code: number;
  details: string;
}

/** Finds the status in an error, or in the chain of its causes. */
export function grpcStatusOf(error: unknown): GrpcStatus | undefined {
  if (!(error instanceof Error)) return undefined;
  const { code, details } = error as { code?: unknown; details?: unknown };
  return typeof code === 'number' ? { code, details: String(details) } : grpcStatusOf(error.cause);
}

/** With these codes, Temporal says that it has not carried out the request. */
const REFUSALS: readonly number[] = [
  GRPC.invalidArgument,
  GRPC.notFound,
  GRPC.alreadyExists,
  GRPC.permissionDenied,
  GRPC.resourceExhausted,
  GRPC.failedPrecondition,
  GRPC.unimplemented,
  GRPC.unauthenticated,
];

/** How grpc-js words the failure of a request that never had a connection. No code or field says so. */
const NEVER_SENT =
  /No connection established|Name resolution failed|Waiting for LB pick|waiting for (name resolution|metadata filters)/;

/** Whether Temporal may have carried out a request that failed with this status. In doubt, it may have. */
export function mayHaveTakenEffect({ code, details }: GrpcStatus): boolean {
  return !REFUSALS.includes(code) && !NEVER_SENT.test(details);
}
