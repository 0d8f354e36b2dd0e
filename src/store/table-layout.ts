import type { Tables } from './tables.js';

/**
 * Describes each table for code that treats all tables alike, such as garbage collection and key rotation.
 * Garbage collection scans the tables in this order, and it needs the pins (`holds`) to come first.
 */
export const LAYOUT = {
  holds: { key: ['holder', 'hash'], refs: ['hash'] },
  runs: { key: ['seq'], refs: ['request', 'head', 'facts'], packed: 'ending' },
  work: { key: ['run_id', 'key'], refs: ['progress'], packed: 'result' },
  events: { key: ['run_id', 'position'], refs: ['message'], packed: 'body' },
  waits: { key: ['seq'], refs: [], packed: 'body' },
  inbox: { key: ['run_id', 'id'], refs: ['prompt'] },
  metadata: { key: ['run_seq', 'step', 'name'], refs: [] },
  memory: { key: ['scope', 'key', 'version'], refs: ['value'] },
  artifacts: { key: ['seq'], refs: ['value'] },
  artifact_loads: { key: ['artifact', 'run_id'], refs: [] },
  wait_updates: { key: ['wait_id', 'agent', 'capability'], refs: [] },
  budgets: { key: ['tenant'], refs: [] },
  budget_spending: { key: ['tenant', 'day'], refs: [] },
  budget_reservations: { key: ['id'], refs: [] },
  grants: { key: ['id'], refs: [], packed: 'body' },
  consent_waits: { key: ['wait_id'], refs: [] },
  meta: { key: ['name'], refs: [] },
  nodes: { key: ['hash'], refs: [] },
  blobs: { key: ['hash'], refs: [], packed: 'data' },
} as const satisfies { [Name in keyof Tables]: Layout<keyof Tables[Name]> };

export type TableName = keyof Tables;
export const TABLES = Object.keys(LAYOUT) as TableName[];

interface Layout<Column = string> {
  /** The columns that identify a row. */
  key: readonly Column[];
  /** The text columns that can contain hashes. */
  refs: readonly Column[];
  /** The column that contains a packed value. */
  packed?: Column;
}

export function layoutOf(table: TableName): Layout {
  return LAYOUT[table];
}
