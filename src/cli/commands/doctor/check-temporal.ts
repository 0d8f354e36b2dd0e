import { messageOf } from '../../../agent/types/errors.js';
import { livePollers } from '../../../client/pollers.js';
import { TemporalLink } from '../../../client/temporal.js';
import type { Config } from '../../../config/config.js';
import { installedTemporal } from '../../../temporal/embedded/binary.js';
import { explain, type Finding, type Outcome } from './finding.js';
import type { TimeLimit } from './time-limit.js';

const subject = 'Temporal';
const EMBEDDING = '"perdure dev" and "perdure run --agents"';

type WithinLimit = <T>(request: () => Promise<T>) => Promise<T>;

/** Starts no server. With none configured, it checks both the embedded one's needs and any that is running. */
export async function checkTemporal(config: Config, limit: TimeLimit): Promise<Finding[]> {
  const embedded = config.configured
    ? []
    : [{ subject, check: 'embedded server', ...(await checkEmbedded(config)) }];
  const temporal = new TemporalLink(config);
  const requests: Promise<unknown>[] = [];
  const within: WithinLimit = (request) =>
    limit.run(() => {
      const sent = request();
      requests.push(sent);
      return sent;
    });
  try {
    return [...embedded, ...(await checkServer(temporal, config, within))];
  } finally {
    // A request that ran out of time may still be retried, and a retry on a closed connection crashes the process.
    void Promise.allSettled(requests).then(() => temporal.close());
  }
}

async function checkEmbedded({ namespace }: Config): Promise<Outcome> {
  const plan = `No Temporal is configured, so ${EMBEDDING} use an embedded one`;
  if (namespace !== 'default') {
    const message = `${plan}, which has no namespace "${namespace}". Unset it, or set TEMPORAL_ADDRESS.`;
    return { status: 'fail', message };
  }
  try {
    const program = await installedTemporal();
    const source = program
      ? `They start it with ${program}.`
      : 'The Temporal CLI is not installed, so they download it first, which was not tried.';
    return { status: 'pass', message: `${plan}. ${source}` };
  } catch (error) {
    return { status: 'fail', message: explain(error, 'Correct it, or unset it.') };
  }
}

async function checkServer(temporal: TemporalLink, config: Config, within: WithinLimit): Promise<Finding[]> {
  const { configured, connection, namespace, taskQueue } = config;
  const findings: Finding[] = [];
  const add = (check: string, outcome: Outcome) => findings.push({ subject, check, ...outcome });
  const ask: TemporalLink['request'] = (request) => within(() => temporal.request(request));

  try {
    const { serverVersion } = await ask((client) => client.workflowService.getSystemInfo({}));
    add('connection', {
      status: 'pass',
      message: `Server ${serverVersion} answers at ${connection.address}.`,
    });
  } catch (error) {
    add(
      'connection',
      configured
        ? {
            status: 'fail',
            message: explain(error, 'Check that it runs, and that --address or TEMPORAL_ADDRESS names it.'),
          }
        : {
            status: 'skip',
            message: `No Temporal answers at ${connection.address} now. "perdure worker" and clients need one: keep "perdure dev FILE" running, or set TEMPORAL_ADDRESS.`,
          },
    );
    return findings;
  }

  try {
    await ask((client) => client.workflowService.describeNamespace({ namespace }));
    add('namespace', { status: 'pass', message: `"${namespace}" exists.` });
  } catch (error) {
    const cause = messageOf(error).includes('has no namespace')
      ? `There is no namespace "${namespace}"`
      : error;
    const fix = 'Create it, or name another with --namespace or TEMPORAL_NAMESPACE.';
    add('namespace', { status: 'fail', message: explain(cause, cause === error ? undefined : fix) });
    return findings;
  }

  try {
    const pollers = await within(() => livePollers(temporal));
    add(
      'pollers',
      pollers.length
        ? { status: 'pass', message: `Task queue ${taskQueue} is served by ${pollers.join(', ')}.` }
        : {
            status: 'warn',
            message: `No worker polls task queue ${taskQueue}, so a run would wait. Start one with "perdure worker FILE", or check --task-queue or PERDURE_TASK_QUEUE.`,
          },
    );
  } catch (error) {
    add('pollers', { status: 'fail', message: explain(error) });
  }
  return findings;
}
