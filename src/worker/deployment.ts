import type { WorkerDeploymentOptions } from '@temporalio/worker';
import { anyValue, isOneOf, optionsSchema, parseOrThrow, rule } from '../schema/options.js';

/** Identifies one version of a fleet of workers. A version gets new runs once it has been promoted or ramped. */
export interface Deployment {
  /** The deployment's name, which stays the same across versions. */
  name: string;
  /** Identifies this version of the code, such as by a commit hash or an image tag. */
  buildId: string;
  /** With `auto-upgrade`, the default, runs move to the current version. With `pinned`, runs stay on this version. */
  behavior?: 'auto-upgrade' | 'pinned';
}

/** The values are checked once the environment has filled in those that are missing. */
const givenSchema = optionsSchema<Deployment>({ name: anyValue, buildId: anyValue, behavior: anyValue });

const matches = (pattern: RegExp) => (value: unknown) => typeof value === 'string' && pattern.test(value);

/** Temporal would reject an invalid name only on each poll, and the worker would sit idle. */
const deploymentSchema = optionsSchema<Deployment>({
  name: rule(
    matches(/^[a-z\d][\w-]{0,99}$/i),
    'A deployment needs a name (PERDURE_DEPLOYMENT) of up to 100 letters, digits, "_" and "-".',
  ),
  buildId: rule(
    matches(/^[a-z\d][\w.+:@/-]{0,99}$/i),
    'A deployment needs a build id (PERDURE_BUILD_ID) of up to 100 letters, digits and "_.+:@/-".',
  ),
  behavior: rule(
    isOneOf('auto-upgrade', 'pinned'),
    'A deployment\'s behavior (PERDURE_DEPLOYMENT_BEHAVIOR) must be "auto-upgrade" or "pinned".',
  ).optional(),
});

/** Each field falls back on its environment variable. If no field is set, the worker is unversioned. */
export function resolveDeployment(given: Partial<Deployment> | false = {}): Deployment | undefined {
  if (given === false) return undefined;
  parseOrThrow(givenSchema, given, 'deployment');
  const { env } = process;
  const deployment = {
    name: given.name ?? (env.PERDURE_DEPLOYMENT || undefined),
    buildId: given.buildId ?? (env.PERDURE_BUILD_ID || undefined),
    behavior: given.behavior ?? (env.PERDURE_DEPLOYMENT_BEHAVIOR || undefined),
  };
  if (Object.values(deployment).every((value) => value === undefined)) return undefined;
  parseOrThrow(deploymentSchema, deployment, 'deployment');
  return deployment as Deployment;
}

/** @internal */
export function versioningOf({ name, buildId, behavior }: Deployment): WorkerDeploymentOptions {
  return {
    version: { deploymentName: name, buildId },
    useWorkerVersioning: true,
    defaultVersioningBehavior: behavior === 'pinned' ? 'PINNED' : 'AUTO_UPGRADE',
  };
}
