import { livePollers } from '../../../client/pollers.js';
import { TemporalLink } from '../../../client/temporal.js';
import type { Config } from '../../../config/config.js';
import { installedTemporal } from '../../../temporal/embedded/binary.js';
import { type CheckResult, errorSentence, type Finding } from './finding.js';
import type { TimeLimit } from './time-limit.js';

const subject = 'Temporal';
const EMBEDDING_COMMANDS = '"perdure dev" and "perdure run --agents"';
const GRPC_NOT_FOUND = 5;

type WithinLimit = <T>(request: () => Promise<T>) => Promise<T>;

/**
 * Checks Temporal without starting a server. If none is configured, it checks both that the embedded server could
 * start, and any server that is running.
 */
export async function checkTemporal(config: Config, limit: TimeLimit): Promise<Finding[]> {
  const embedded = config.configured
    ? []
    : [{ subject, check: 'embedded server', ...(await checkEmbedded(config)) }];
  const temporal = new TemporalLink(config);
  const requests: Promise<unknown>[] = [];
  const withinLimit: WithinLimit = (request) =>
    limit.run(() => {
      const sent = request();
      requests.push(sent);
      return sent;
    });
  try {
    return [...embedded, ...(await checkServer(temporal, config, withinLimit))];
  } finally {
    // A request that ran out of time may still be retried, and a retry on a closed connection crashes the process.
    void Promise.allSettled(requests).then(() => temporal.close());
  }
}

async function checkEmbedded({ namespace }: Config): Promise<CheckResult> {
  const plan = `No Temporal is configured, so ${EMBEDDING_COMMANDS} use an embedded one`;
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
    return { status: 'fail', message: errorSentence(error, 'Correct it, or unset it.') };
  }
}

async function checkServer(
  temporal: TemporalLink,
  config: Config,
  withinLimit: WithinLimit,
): Promise<Finding[]> {
  const { configured, connection, namespace, taskQueue } = config;
  const findings: Finding[] = [];
  const add = (check: string, outcome: CheckResult) => findings.push({ subject, check, ...outcome });
  const send: TemporalLink['request'] = (request) => withinLimit(() => temporal.request(request));

  try {
    const { serverVersion } = await send((client) => client.workflowService.getSystemInfo({}));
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
            message: errorSentence(
              error,
              'Check that it runs, and that --address or TEMPORAL_ADDRESS names it.',
            ),
          }
        : {
            status: 'skip',
            message: `No Temporal answers at ${connection.address} now. "perdure worker" and clients need one: keep "perdure dev FILE" running, or set TEMPORAL_ADDRESS.`,
          },
    );
    return findings;
  }

  try {
    const exists = await send((client) =>
      client.workflowService.describeNamespace({ namespace }).then(
        () => true,
        (error) => (error?.code === GRPC_NOT_FOUND ? false : Promise.reject(error)),
      ),
    );
    if (!exists) {
      const message = `There is no namespace "${namespace}". Create it, or name another with --namespace or TEMPORAL_NAMESPACE.`;
      add('namespace', { status: 'fail', message });
      return findings;
    }
    add('namespace', { status: 'pass', message: `"${namespace}" exists.` });
  } catch (error) {
    add('namespace', { status: 'fail', message: errorSentence(error) });
    return findings;
  }

  try {
    const pollers = await withinLimit(() => livePollers(temporal));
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
    add('pollers', { status: 'fail', message: errorSentence(error) });
  }
  return findings;
}
