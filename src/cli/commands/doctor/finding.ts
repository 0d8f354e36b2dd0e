import { messageOf } from '../../../agent/types/errors.js';

/** `skip` means that the check was not made. Only `fail` makes the command fail. */
export type CheckStatus = 'pass' | 'warn' | 'fail' | 'skip';

/** One line of the report. */
export interface Finding {
  /** What was checked, such as `Temporal` or `Model openai:gpt-6.1-sol`. */
  subject: string;
  /** Which check was made of it, such as `namespace` or `tool call`. */
  check: string;
  status: CheckStatus;
  /** What passed, or the cause and the fix. */
  message: string;
}

export type CheckResult = Pick<Finding, 'status' | 'message'>;

/** Adds the result of a check to the report. */
export type ReportCheck = (check: string, result: CheckResult) => void;

/** Returns an error's message as a sentence, followed by the fix if there is one. */
export function errorSentence(error: unknown, fix?: string): string {
  const cause = messageOf(error).trim();
  return [/[.!?]$/.test(cause) ? cause : `${cause}.`, fix].filter(Boolean).join(' ');
}

/** Removes repeated findings. Agents share servers and models, so the same finding can come up several times. */
export function distinctFindings(findings: readonly Finding[]): Finding[] {
  return [...new Map(findings.map((finding) => [JSON.stringify(finding), finding])).values()];
}
