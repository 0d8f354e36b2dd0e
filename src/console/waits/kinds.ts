/** How the console shows each kind of wait, and which controls it offers to answer one. */
import type { Wait, WaitKind } from '../../agent/types/waits.js';

export interface WaitView {
  /** The text of the wait's badge. */
  label: string;
  /** Tells a person what to do, where the wait itself does not. */
  help?: string;
  /** The heading above the wait's `args`. */
  argsTitle: string;
  /** With `approval`, the card has an editor for the arguments. With `value`, it has a form for the schema. */
  input: 'approval' | 'value' | 'none';
  /** The label of the form's field, when one field is the whole value. */
  valueLabel: string;
  /** The label of the main button. */
  submitLabel: string;
  /** The label of a button that approves, for a kind that takes either a value or an approval. */
  approveLabel?: string;
  canBeDenied: boolean;
  /** Whether an approval or a value raises a limit, which a caller who has a tenant may not do. */
  grantsBudget: boolean;
}

const DEFAULTS: Omit<WaitView, 'label'> = {
  argsTitle: 'Arguments',
  input: 'value',
  valueLabel: 'Answer',
  submitLabel: 'Send answer',
  canBeDenied: true,
  grantsBudget: false,
};

const VIEWS: Record<WaitKind, WaitView> = {
  approval: { ...DEFAULTS, label: 'Approval', input: 'approval', submitLabel: 'Approve' },
  outcome: {
    ...DEFAULTS,
    label: 'Outcome unknown',
    help: 'This call was cut off, and may have taken effect. Look it up in the other system by its key.',
    canBeDenied: false,
  },
  result: {
    ...DEFAULTS,
    label: 'Result needed',
    help: 'The result of this call is to come from outside.',
    valueLabel: 'Result',
  },
  question: { ...DEFAULTS, label: 'Question' },
  consent: {
    ...DEFAULTS,
    label: 'Consent',
    help: 'The run goes on once the user has consented.',
    input: 'none',
    approveLabel: 'Check again',
  },
  budget: {
    ...DEFAULTS,
    label: 'Budget',
    argsTitle: 'Limit',
    submitLabel: 'Set limits',
    approveLabel: 'Grant as much again',
    grantsBudget: true,
  },
};

const TENANT_BUDGET: WaitView = {
  ...DEFAULTS,
  label: "Tenant's budget",
  help: 'No decision raises this budget. The run goes on when an operator raises it, or when the next period begins. A denial fails the run.',
  argsTitle: 'Budget',
  input: 'none',
};

/** A kind that only a newer worker knows is shown under its own name, and is answered with a value. */
export function viewOf({ kind, tenant }: Wait): WaitView {
  if (kind === 'budget' && tenant !== undefined) return TENANT_BUDGET;
  return VIEWS[kind] ?? { ...DEFAULTS, label: kind };
}

/** Returns the address at which a user consents, unless it is anything but an http or https URL. */
export function consentLinkOf({ url = '' }: Wait): string | undefined {
  return /^https?:\/\//i.test(url) ? url : undefined;
}

/** Returns the sentence that sums the wait up, if the wait has one. */
export function headlineOf(wait: Wait): string | undefined {
  switch (wait.kind) {
    case 'question':
      return wait.question;
    case 'approval':
      return wait.summary ?? wait.reason;
    case 'outcome':
    case 'result':
    case 'budget':
      return wait.reason;
    case 'consent':
      return `${wait.user} must let the agent use ${wait.service}.`;
    default: {
      // Only a kind from a newer worker gets here. The compiler reports a known kind that has no case.
      const { question, reason }: Wait = wait satisfies never;
      return question ?? reason;
    }
  }
}
