/** Checks the services that a worker or a server needs, for its `/readyz`. */

export const CHECK_MS = 2000;

/** A check for each service, by the service's name. A check rejects if its service cannot be reached. */
export type ServiceChecks = Record<string, () => Promise<unknown>>;

/**
 * Returns a function that lists the services that are unavailable. It names them but does not say why, since an
 * error's text may reveal the network behind the process.
 *
 * @param reuseMs How long a finished check goes on answering probes.
 */
export function readinessProbe(checks: ServiceChecks, reuseMs = 0): () => Promise<string[]> {
  const shared = Object.entries(checks).map(([name, check]) => sharedCheck(name, check, reuseMs));
  return async () => (await Promise.all(shared.map((check) => check()))).flat();
}

/** Probes share the check that is under way, so that they cannot pile up on a service that hangs. */
function sharedCheck(name: string, check: () => Promise<unknown>, reuseMs: number): () => Promise<string[]> {
  const unreachable = [`${name} unreachable`];
  let problems = Promise.resolve(unreachable);
  let staleAt = 0;
  return () => {
    if (performance.now() < staleAt) return problems;
    staleAt = Number.POSITIVE_INFINITY;
    problems = new Promise((resolve) => {
      const timer = setTimeout(resolve, CHECK_MS, unreachable).unref();
      check()
        .then(
          () => [],
          (error) => (error?.code === 'store_mismatch' ? ['encryption key missing'] : unreachable),
        )
        .then((found) => {
          clearTimeout(timer);
          staleAt = performance.now() + reuseMs;
          resolve(found);
        });
    });
    return problems;
  };
}
