import { messageOf } from '../../../agent/types/errors.js';

/** `skip` means that the check was not made. Only `fail` makes the command fail. */
export type Status = 'pass' | 'warn' | 'fail' | 'skip';

/** One line of the report. */
export interface Finding {
  /** What was checked, such as `Temporal` or `Model openai:gpt-6.1-sol`. */
  subject: string;
  /** Which check was made of it, such as `namespace` or `tool call`. */
  check: string;
  status: Status;
  /** What passed, or the cause and the fix. */
  message: string;
}

export type Outcome = Pick<Finding, 'status' | 'message'>;

/** An error's message as a sentence, followed by the fix if there is one. */
export function explain(error: unknown, fix?: string): string {
  const cause = messageOf(error).trim();
  return [/[.!?]$/.test(cause) ? cause : `${cause}.`, fix].filter(Boolean).join(' ');
}

/** Agents share servers and models, and what is found about one of those is reported once. */
export function distinct(findings: readonly Finding[]): Finding[] {
  return [...new Map(findings.map((finding) => [JSON.stringify(finding), finding])).values()];
}
