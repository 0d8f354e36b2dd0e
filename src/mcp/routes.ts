import { type ClientOptions, ProtocolErrorCode } from '@modelcontextprotocol/client';
import type { Fault } from './link.js';
import type { Endpoint } from './options.js';

/** One way to open a connection. */
export interface Route {
  negotiation: ClientOptions['versionNegotiation'];
  sse?: boolean;
  /** Whether it is worth trying, given how the route before it failed. */
  follows?(fault: Fault): boolean;
}

const LONGEST_PROBE_MS = 5000;
const NOT_STREAMABLE = [400, 404, 405];
const AUTO = { mode: 'auto' } as const;
const LEGACY = { mode: 'legacy' } as const;

/** The ways to reach an endpoint, with the newest revision and transport first. */
export function routesTo({ target, listTimeout }: Endpoint): Route[] {
  if (target.kind === 'stdio') {
    const newOnly = ({ code }: Fault) => code === ProtocolErrorCode.UnsupportedProtocolVersion;
    return [
      // Some old servers ignore a request that comes before `initialize`.
      { negotiation: { ...AUTO, probe: { timeoutMs: Math.min(LONGEST_PROBE_MS, listTimeout / 3) } } },
      // Others exit.
      { negotiation: LEGACY, follows: (fault) => fault.retryable && !newOnly(fault) },
      // And a new one that is slow to start has been taken for one that ignores it.
      { negotiation: AUTO, follows: newOnly },
    ];
  }
  if (target.transport === 'sse') return [{ negotiation: LEGACY, sse: true }];
  return [
    { negotiation: AUTO },
    { negotiation: LEGACY, follows: ({ unsent }) => !unsent },
    {
      negotiation: LEGACY,
      sse: true,
      follows: ({ status = 0 }) => target.transport === undefined && NOT_STREAMABLE.includes(status),
    },
  ];
}

/** Which failure to report when every route has failed. One that may pass must not be hidden by a refusal. */
export function mostTelling(faults: Fault[]): Fault | undefined {
  return (
    faults.find(({ unsent, retryable }) => unsent && !retryable) ??
    faults.find(({ retryable }) => retryable) ??
    // The first route's failure may say no more than that the server is an old one.
    faults[1] ??
    faults[0]
  );
}
