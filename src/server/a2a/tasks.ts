/** Finds tasks in runs' event logs, follows them and cancels them. */
import type { z } from 'zod';
import { RunError } from '../../agent/types/errors.js';
import { isAboutWaits } from '../../agent/types/events.js';
import type { Run, RunStatus } from '../../client/types.js';
import { HttpError } from '../http-error.js';
import type { RouteContext } from '../route.js';
import { leavesWaitOpen } from '../wait-kinds.js';
import { fromTaskId } from './task-id.js';
import { TaskView } from './task-view.js';
import { type listParams, RpcError, type Task, type TaskUpdate } from './wire.js';

/** How long a cancellation waits for a worker, first to begin the turn and then to stop it. */
const CANCEL_MS = 10_000;

export type AgentRouteContext = RouteContext<'agent'>;

export interface OpenTask {
  run: Run;
  view: TaskView;
  isTurn: boolean;
  /** The id of a wait whose answer Temporal has accepted, and no worker has applied yet. */
  queuedWaitId?: string;
}

export async function openTask(
  { access, params }: AgentRouteContext,
  id: string,
  operation: 'view' | 'cancel',
): Promise<OpenTask> {
  access.require(operation === 'view' ? 'view' : 'start');
  const unknown = () => new RpcError('unknownTask', `"${params.agent}" has no task with that id.`);
  const ref = fromTaskId(id);
  if (!ref) throw unknown();
  const { run, status } = await access.run(ref.runId, operation).catch((error) => {
    throw error instanceof HttpError && error.status === 404 ? unknown() : error;
  });
  if (status.agent !== params.agent) throw unknown();

  const isTurn = status.conversation !== undefined;
  let view = new TaskView(ref, isTurn);
  for await (const event of run.events({ after: await startOf(run, status, ref.messageId), follow: false })) {
    // A message whose turn has failed is received again when it is redelivered, and its task begins anew.
    if (isTurn && event.type === 'message-received' && event.messageId === ref.messageId)
      view = new TaskView(ref, isTurn);
    if (!(isTurn && view.ended)) view.read(event);
  }
  await applyStatus(view, run, status);
  return { run, view, isTurn };
}

/**
 * Returns the offset to read the log from. Most requests are about the latest turn, which needs no earlier
 * event.
 */
async function startOf(run: Run, { turnEvent }: RunStatus, messageId: string): Promise<number> {
  if (!turnEvent) return 0;
  for await (const event of run.events({ after: turnEvent - 1, follow: false }))
    return event.type === 'turn-started' && event.messageId === messageId ? turnEvent - 1 : 0;
  return 0;
}

/** Adds what the event log does not show: which waits are open, and a failure that no worker has recorded. */
async function applyStatus(view: TaskView, run: Run, { error, lastEvent }: RunStatus): Promise<void> {
  if (view.ended) return;
  if (error && view.offset <= lastEvent) view.fail(error);
  else if (view.waitIds.size) view.setWaits(await run.waits());
}

/** Yields a task's updates from now on. It stops when the task ends, or when the task starts to need input. */
export async function* followTask(
  { run, view, queuedWaitId }: OpenTask,
  signal: AbortSignal,
): AsyncGenerator<TaskUpdate> {
  if (view.ended) return;
  let queued = queuedWaitId;
  try {
    for await (const event of run.events({ after: view.offset, signal })) {
      yield* view.read(event);
      if (view.ended) return;
      if (leavesWaitOpen(event) && event.waitId === queued) queued = undefined;
      if (!isAboutWaits(event) && !(view.waits.length && event.type === 'tool-finished')) continue;
      const changes = view.setWaits((await run.waits()).filter(({ id }) => id !== queued));
      yield* changes;
      if (changes.length && view.waits.length) return;
    }
  } catch (error) {
    if (!(error instanceof RunError)) throw error;
    yield* view.fail(error);
  }
}

/** Follows a task until it ends or `isDone` returns true, for at most `ms`. */
export async function waitForTask(ctx: AgentRouteContext, task: OpenTask, ms: number, isDone: () => boolean) {
  const isOver = () => task.view.ended || isDone();
  if (isOver()) return;
  await ctx.longPoll(ms, async (signal) => {
    while (!isOver()) {
      const before = task.view.offset;
      for await (const _ of followTask(task, signal)) if (isOver()) return;
      if (task.view.offset === before) return;
    }
  });
}

export async function cancelTask(ctx: AgentRouteContext, id: string): Promise<Task> {
  const task = await openTask(ctx, id, 'cancel');
  const { run, view, isTurn } = task;
  if (isTurn) await waitForTask(ctx, task, CANCEL_MS, () => view.begun);
  if (view.task.status.state === 'TASK_STATE_CANCELED') return view.task;
  if (view.ended) throw new RpcError('notCancelable', 'The task has ended.');
  if (isTurn && !view.begun)
    throw new RpcError('notCancelable', 'The task is queued. It can be cancelled once it has begun.');
  await (isTurn ? run.interrupt({ turn: view.turn }) : run.cancel());
  await waitForTask(ctx, task, CANCEL_MS, () => false);
  return view.task;
}

/** Lists the tasks of one of the caller's conversations, newest first. */
export async function listTasks(ctx: AgentRouteContext, query: z.infer<typeof listParams>) {
  const { contextId, status, statusTimestampAfter: since, pageSize = 50, pageToken } = query;
  if (contextId === undefined) throw new RpcError('unsupported', 'Tasks are listed by their contextId.');
  const tasks = (await turnsOf(ctx, contextId))
    .map(({ task }) => (query.includeArtifacts ? task : { ...task, artifacts: undefined }))
    .reverse();
  const last = tasks.findIndex(({ id }) => id === pageToken);
  if (pageToken && last < 0) throw new RpcError('invalidParams', 'The pageToken is not of this list.');
  const matches = ({ status: { state, timestamp = '' } }: Task) =>
    (!status || status === 'TASK_STATE_UNSPECIFIED' || status === state) &&
    (!since || Date.parse(timestamp) >= Date.parse(since));
  const rest = tasks.slice(last + 1).filter(matches);
  const page = rest.slice(0, pageSize);
  const nextPageToken = rest.length > pageSize ? page.at(-1)?.id : '';
  return { tasks: page, nextPageToken, pageSize, totalSize: tasks.filter(matches).length };
}

async function turnsOf(
  { access, starter, params }: AgentRouteContext,
  contextId: string,
): Promise<TaskView[]> {
  const opened = await access.find(starter.threadId(params.agent, contextId));
  if (!opened) return [];
  const { run, status } = opened;
  const views = new Map<string, TaskView>();
  let live: TaskView[] = [];
  for await (const event of run.events({ follow: false })) {
    if (event.type === 'message-received' && event.mode === 'queue') {
      const view = new TaskView({ runId: run.id, contextId, messageId: event.messageId }, true);
      views.set(event.messageId, view);
      live = [...live.filter(({ ended }) => !ended), view];
    }
    for (const view of live) view.read(event);
  }
  for (const view of live) await applyStatus(view, run, status);
  return [...views.values()];
}
