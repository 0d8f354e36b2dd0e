import type { ClientOptions } from '@modelcontextprotocol/client';
import { ProtocolErrorCode } from '@modelcontextprotocol/client';
import type { McpFailure } from '../failure.js';
import type { ConnectionConfig } from '../options.js';

/** One way to open a connection: a transport, and a mode of version negotiation. */
export interface ConnectStrategy {
  negotiation: ClientOptions['versionNegotiation'];
  sse?: boolean;
  /** Whether this strategy is worth trying, given how the previous strategy failed. */
  shouldTryAfter?(failure: McpFailure): boolean;
}

const LONGEST_PROBE_MS = 5000;
const NOT_STREAMABLE = [400, 404, 405];
const AUTO = { mode: 'auto' } as const;
const LEGACY = { mode: 'legacy' } as const;

/**
 * Lists the strategies for a server in the order in which they are tried, the newest revision and transport
 * first.
 */
export function connectStrategies({ endpoint, listTimeout }: ConnectionConfig): ConnectStrategy[] {
  if (endpoint.kind === 'stdio') {
    const needsNewRevision = ({ code }: McpFailure) => code === ProtocolErrorCode.UnsupportedProtocolVersion;
    return [
      // Some old servers ignore a request that comes before `initialize`.
      { negotiation: { ...AUTO, probe: { timeoutMs: Math.min(LONGEST_PROBE_MS, listTimeout / 3) } } },
      // Other old servers exit when they get such a request.
      { negotiation: LEGACY, shouldTryAfter: (failure) => failure.retryable && !needsNewRevision(failure) },
      // A new server that was slow to start has been mistaken for an old server, and has rejected the old
      // handshake.
      { negotiation: AUTO, shouldTryAfter: needsNewRevision },
    ];
  }
  if (endpoint.transport === 'sse') return [{ negotiation: LEGACY, sse: true }];
  return [
    { negotiation: AUTO },
    { negotiation: LEGACY, shouldTryAfter: ({ unsent }) => !unsent },
    {
      negotiation: LEGACY,
      sse: true,
      shouldTryAfter: ({ status = 0 }) => endpoint.transport === undefined && NOT_STREAMABLE.includes(status),
    },
  ];
}

/**
 * Chooses the failure to report when every strategy has failed. Denied access comes first. Next comes a
 * retryable failure, which a permanent failure of another strategy must not hide.
 */
export function failureToReport(failures: McpFailure[]): McpFailure | undefined {
  return (
    failures.find(({ unsent, retryable }) => unsent && !retryable) ??
    failures.find(({ retryable }) => retryable) ??
    // The first strategy's failure may only mean that the server is old.
    failures[1] ??
    failures[0]
  );
}
