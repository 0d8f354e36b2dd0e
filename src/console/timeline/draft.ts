import type { RunEvent } from '../../agent/types/events.js';
import {
  type AttemptRow,
  type CallRow,
  keyOf,
  type Lane,
  type Row,
  type RowBody,
  type StepRow,
} from './rows.js';

/** The rows of a timeline that is being made, as one event of one run in the tree may change them. */
export class Draft {
  readonly rows: Map<string, Row>;
  readonly lanes: Map<string, Lane>;
  readonly runId: string;
  readonly event: Pick<RunEvent, 'offset' | 'at'>;

  constructor({ rows, lanes, event }: Pick<Draft, 'rows' | 'lanes' | 'event'>, runId: string, agent = '') {
    this.rows = rows;
    this.lanes = lanes;
    this.event = event;
    this.runId = runId;
    if (!lanes.has(runId)) lanes.set(runId, { agent, under: '' });
  }

  get lane(): Lane {
    return this.lanes.get(this.runId) as Lane;
  }

  setLane(change: Partial<Lane>): void {
    this.lanes.set(this.runId, { ...this.lane, ...change });
  }

  /** Adds a row at the end of `step` or, without one, of the run. */
  add(body: RowBody, step?: number, key = keyOf(this.runId, body.kind, this.event.offset)): Row {
    const row = { ...body, key, runId: this.runId, parent: step ? this.step(step).key : this.lane.under };
    this.rows.set(key, row);
    return row;
  }

  change<Changed extends Row>(row: Changed, change: Partial<Changed>): void {
    this.rows.set(row.key, { ...row, ...change });
  }

  step(step: number): Row<StepRow> {
    return this.#find(step, { kind: 'step', step, agent: this.lane.agent, at: this.event.at });
  }

  attempt({ step, attempt, model = '' }: { step: number; attempt: number; model?: string }): Row<AttemptRow> {
    const blank = { state: 'writing', text: '', reasoning: '', draft: '' } as const;
    return this.#find<AttemptRow>(`${step}.${attempt}`, { kind: 'attempt', attempt, model, ...blank }, step);
  }

  call({ step, callId, tool }: { step: number; callId: string; tool: string }): Row<CallRow> {
    return this.#find<CallRow>(callId, { kind: 'call', tool, state: 'running', errors: [] }, step);
  }

  #find<Body extends RowBody>(id: string | number, fresh: Body, step?: number): Row<Body> {
    const key = keyOf(this.runId, fresh.kind, id);
    return (this.rows.get(key) ?? this.add(fresh, step, key)) as RowBody as Row<Body>;
  }
}
