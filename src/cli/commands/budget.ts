import { type Command, Option } from 'commander';
import type { Budget, BudgetOptions } from '../../agent/types/budgets.js';
import type { Client } from '../../client.js';
import { withClient, withDirectClient, withRunningTemporal } from '../connection.js';
import { formatDollars, formatTime } from '../display/format.js';
import { safeLine } from '../display/sanitize.js';
import { print, printJson } from '../display/streams.js';
import { type Columns, formatTable, printPage } from '../display/table.js';
import {
  addCommandGroup,
  addCommonFlagsToSubcommands,
  addPageFlags,
  type CommonFlags,
  type PageFlags,
} from '../flags/common.js';
import { integerBetween, rejectValue } from '../flags/parsers.js';
import { invalidInput } from '../input/arguments.js';

interface SetFlags extends CommonFlags, Pick<BudgetOptions, 'per' | 'onExceeded'> {
  cost?: number;
  tokens?: number;
}

const formatCount = (tokens: number) => tokens.toLocaleString('en-US');

const COLUMNS: Columns<Budget> = {
  TENANT: ({ tenant }) => tenant,
  COST: (budget) => describeUse(budget, 'costUsd', formatDollars),
  TOKENS: (budget) => describeUse(budget, 'totalTokens', formatCount),
  PER: ({ per }) => per,
  'AT THE CAP': ({ onExceeded }) => onExceeded,
  RESETS: ({ resetsAt }) => formatTime(resetsAt),
};

export function register(program: Command): void {
  const budget = addCommandGroup(program, 'budget', "cap what all of a tenant's runs may spend");
  const addTenantCommand = (name: string, description: string) =>
    budget.command(name).description(description).argument('<tenant>', 'the runs\' label "tenant"');

  addTenantCommand('set', 'create a budget or replace it, and wake the runs that are paused at it')
    .option('--cost <usd>', 'the most dollars in a period', parseDollars)
    .option(
      '--tokens <n>',
      'the most tokens in a period, in and out',
      integerBetween(0, Number.MAX_SAFE_INTEGER),
    )
    .addOption(
      new Option('--per <period>', 'the period, in UTC').choices(['day', 'month']).makeOptionMandatory(),
    )
    .addOption(
      new Option('--on-exceeded <action>', 'what a run does at the cap (default: fail)').choices([
        'fail',
        'wait',
      ]),
    )
    .action(setBudget);
  addTenantCommand('show', 'show a budget, and what is spent of it').action(showBudget);
  addPageFlags(budget.command('list')).description('list the budgets').action(listBudgets);
  addTenantCommand('delete', 'remove a budget, and wake the runs that are paused at it').action(deleteBudget);
  addCommonFlagsToSubcommands(budget);
}

function parseDollars(value: string): number {
  if (/^\d*\.?\d+$/.test(value) && Number.isFinite(Number(value))) return Number(value);
  return rejectValue('It must be a number of dollars with no sign or comma, such as 100 or 0.50.');
}

/** A change needs Temporal, because it wakes the tenant's paused runs. */
function changeBudgets<T>(
  flags: CommonFlags,
  change: (budgets: Client['budgets']) => Promise<T>,
): Promise<T> {
  return withRunningTemporal(flags, (target) => withClient(target, (client) => change(client.budgets)));
}

async function setBudget(tenant: string, flags: SetFlags): Promise<void> {
  const { cost: costUsd, tokens: totalTokens, per, onExceeded } = flags;
  if (costUsd === undefined && totalTokens === undefined)
    throw invalidInput('A budget needs --cost, --tokens or both.');
  const options = { costUsd, totalTokens, per, onExceeded };
  await printBudget(await changeBudgets(flags, (budgets) => budgets.set(tenant, options)), flags);
}

async function showBudget(tenant: string, flags: CommonFlags): Promise<void> {
  const budget = await withDirectClient(flags, (client) => client.budgets.get(tenant));
  if (!budget) throw invalidInput(`Tenant "${tenant}" has no budget.`);
  await printBudget(budget, flags);
}

async function listBudgets(flags: CommonFlags & PageFlags): Promise<void> {
  const { limit, after } = flags;
  const page = await withDirectClient(flags, (client) => client.budgets.list({ limit, after }));
  await printPage(page, flags, {
    format: (budgets) => formatTable(budgets, COLUMNS),
    empty: 'No budgets.',
    cursor: ({ tenant }) => tenant,
  });
}

async function deleteBudget(tenant: string, flags: CommonFlags): Promise<void> {
  const deleted = await changeBudgets(flags, async (budgets) => {
    const existed = (await budgets.get(tenant)) !== undefined;
    // This is done even if there is no budget, so that repeating the command wakes any run that is still paused.
    await budgets.delete(tenant);
    return existed;
  });
  const message = deleted ? `Deleted the budget of tenant "${tenant}".` : `Tenant "${tenant}" had no budget.`;
  await (flags.json ? printJson({ tenant, deleted }) : print(safeLine(message)));
}

async function printBudget(budget: Budget, { json }: CommonFlags): Promise<void> {
  await (json ? printJson(budget) : print(formatTable([budget], COLUMNS)));
}

/** Says how much is used of one cap, as in "$12.00 of $100.00 (+$0.5000 reserved)". */
function describeUse(
  budget: Budget,
  name: keyof Budget['spent'],
  format: (amount: number) => string,
): string {
  const [cap, reserved] = [budget[name], budget.reserved[name]];
  const spent = format(budget.spent[name]);
  if (cap === undefined) return spent;
  return `${spent} of ${format(cap)}${reserved ? ` (+${format(reserved)} reserved)` : ''}`;
}
