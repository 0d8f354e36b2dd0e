import type { Duration } from '../../../agent/types/policies.js';
import { millisIn } from '../../../agent/types/policies.js';
import { redact } from '../../../agent/types/text.js';
import { pluralize } from '../../display/format.js';
import { safeLine } from '../../display/sanitize.js';
import { Screen } from '../../display/screen.js';
import { paintFor, print, printJson, printNotice, type Style } from '../../display/streams.js';
import type { CommonFlags } from '../../flags/common.js';
import { readJson } from '../../input/arguments.js';
import { loadAgents } from '../../loader/load-agents.js';
import { stopOnSignals } from '../../process/signals.js';
import type { CheckStatus, Finding } from './finding.js';
import { runChecks } from './run-checks.js';

interface DoctorFlags extends CommonFlags {
  rails?: string;
  context?: string;
  model?: string;
  timeout: Duration;
}

const STYLES: Record<CheckStatus, Style> = { pass: 'green', warn: 'yellow', fail: 'red', skip: 'dim' };

export async function doctor(file: string | undefined, flags: DoctorFlags): Promise<void> {
  // What the agents' code logs must not mix with the report.
  new Screen().captureConsole();
  if (flags.home !== undefined) process.env.PERDURE_HOME = flags.home;
  const { address, namespace, taskQueue, store, home } = flags;
  const findings = runChecks({
    connection: { address, namespace, taskQueue, store, home },
    file: file === undefined ? undefined : { name: file, load: () => loadAgents(file, flags) },
    context: flags.context === undefined ? undefined : await readJson('--context', flags.context),
    model: flags.model,
    timeoutMs: millisIn(flags.timeout),
    signal: stopOnSignals().signal,
    beforeRequests: (models) =>
      printNotice(
        `Sending a few small requests to ${models.join(', ')}. They are real, and may be billed. No tool is run.`,
      ),
  });

  const paint = paintFor(process.stdout);
  const checks: Finding[] = [];
  for await (const found of findings) {
    const finding = { ...found, message: redactSecrets(found.message) };
    checks.push(finding);
    const { status, subject, check, message } = finding;
    if (!flags.json)
      await print(`${paint(STYLES[status], status)}  ${safeLine(`${subject}, ${check}: ${message}`)}`);
  }

  const total = (wanted: CheckStatus) => checks.filter(({ status }) => status === wanted).length;
  if (flags.json) await printJson({ ok: total('fail') === 0, checks });
  const rest = `${total('pass')} passed, ${pluralize(total('warn'), 'warning')}, ${total('skip')} skipped.`;
  if (total('fail') > 0) throw new Error(`${pluralize(total('fail'), 'check')} failed. ${rest}`);
  printNotice(`No check failed. ${rest}`);
}

/**
 * The report is meant to be shared. Perdure's own errors hold no secrets, but an error from the agents' code may.
 */
function redactSecrets(message: string): string {
  const secrets = Object.entries(process.env)
    .filter(([name]) => /(KEYS?|TOKEN|SECRET|PASSWORD)$/i.test(name))
    .map(([, value]) => value?.trim());
  return redact(message, secrets).replace(/(:\/\/[^\s:/@]*:)\S+@/g, '$1[redacted]@');
}
