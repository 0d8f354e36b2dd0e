import type { Awaitable } from '../../agent/define/context.js';
import type { AnyFlow, FlowContext, FlowInput } from '../../agent/define/flow-types.js';
import { invalidDefinition, PerdureError } from '../../agent/types/errors.js';

export type GraphNode = { name: string } & (
  | { kind: 'step'; act: Act }
  | { kind: 'decide'; act: Act; branches: Record<string, readonly GraphNode[]> }
  | { kind: 'parallel'; branches: Record<string, readonly GraphNode[]> }
  | { kind: 'each'; branch: readonly GraphNode[] }
  | { kind: 'goTo' }
);

type Act = (value: unknown, flow: FlowContext) => unknown;

/** The end of a branch. `Value` is the type of the branch's result. */
export interface BranchEnd<out Value = unknown> {
  /** Carries the type, and does not exist at run time. */
  readonly '~value'?: { value: Value };
}

export type BranchValue<Branch> = Branch extends (graph: never) => BranchEnd<infer Value> ? Value : never;

/**
 * A flow's body as a graph of nodes. Each node receives the value that the previous node returned. Each method returns
 * a new graph with one more node. `Places` maps the nodes that `goTo` can reach to the values that they accept.
 */
export interface Graph<F extends AnyFlow, Value, Places = unknown> extends BranchEnd<Value> {
  /** Adds a node that calls `act`, and passes its result on. */
  step<Name extends string, Next>(
    name: Name,
    act: (value: Value, flow: FlowContext<F>) => Awaitable<Next>,
  ): Graph<F, Next, Places & Record<Name, Value>>;
  /** Runs the branch whose name `choose` returns. */
  decide<
    Name extends string,
    const Choice extends string,
    Branches extends Record<Choice, (graph: Graph<F, Value, Places & Record<Name, Value>>) => BranchEnd>,
  >(
    name: Name,
    choose: (value: Value, flow: FlowContext<F>) => Awaitable<Choice>,
    branches: Branches,
  ): Graph<F, BranchValue<Branches[Choice]>, Places & Record<Name, Value>>;
  /** Runs all branches concurrently on the value, and collects their results by branch name. */
  parallel<Name extends string, Branches extends Record<string, (graph: Graph<F, Value>) => BranchEnd>>(
    name: Name,
    branches: Branches,
  ): Graph<F, { [Key in keyof Branches]: BranchValue<Branches[Key]> }, Places & Record<Name, Value>>;
  /** Runs the branch concurrently on each item of a list, and collects the results in the list's order. */
  each<Name extends string, Next>(
    name: Name,
    branch: Value extends readonly (infer Item)[] ? (graph: Graph<F, Item>) => BranchEnd<Next> : never,
  ): Graph<F, Next[], Places & Record<Name, Value>>;
  /** Jumps back to an earlier node that accepts the current value. A jump cannot leave a `parallel` or an `each`. */
  goTo(
    name: { [Name in keyof Places]: [Value] extends [Places[Name]] ? Name : never }[keyof Places],
  ): BranchEnd<never>;
  /** The body for `flowWorkflow`. */
  readonly run: (flow: FlowContext<F>, input: FlowInput<F>) => Promise<Value>;
  /** The graph as a Mermaid flowchart. */
  mermaid(): string;
}

/** Without this limit, a loop that contains no flow step would block the workflow's thread forever. */
const MAX_JUMPS = 10_000;

/**
 * Creates an empty graph. Its first node receives the flow's input.
 *
 * @example
 * const drafting = graph<typeof publishing>()
 *   .step('draft', ({ topic }, flow) => flow.run('writer', { prompt: topic }))
 *   .step('post', ({ output }, flow) => flow.step('post', { text: output }));
 * export const publish = flowWorkflow(drafting.run);
 */
export function graph<F extends AnyFlow>(): Graph<F, FlowInput<F>> {
  return createBuilder([], []) as unknown as Graph<F, FlowInput<F>>;
}

interface Builder {
  nodes: readonly GraphNode[];
}
type Branch = (graph: Builder) => Builder;

/** @param outer The names that `goTo` can reach outside these nodes. */
function createBuilder(nodes: readonly GraphNode[], outer: readonly string[]) {
  const targets = [...outer, ...nodes.map(({ name }) => name)];
  const add = (node: GraphNode): Builder => {
    if (targets.includes(node.name)) invalidDefinition(`The graph has two nodes named "${node.name}".`);
    return createBuilder([...nodes, node], outer);
  };
  const build = (branch: Branch, reachable: readonly string[] = []) =>
    branch(createBuilder([], reachable))?.nodes ??
    invalidDefinition('A branch must return the graph that it has made.');
  const buildAll = (branches: Record<string, Branch>, reachable?: readonly string[]) =>
    Object.fromEntries(Object.entries(branches).map(([key, branch]) => [key, build(branch, reachable)]));
  return {
    nodes,
    step: (name: string, act: Act) => add({ kind: 'step', name, act }),
    decide: (name: string, act: Act, branches: Record<string, Branch>) =>
      add({ kind: 'decide', name, act, branches: buildAll(branches, [...targets, name]) }),
    parallel: (name: string, branches: Record<string, Branch>) =>
      add({ kind: 'parallel', name, branches: buildAll(branches) }),
    each: (name: string, branch: Branch) => add({ kind: 'each', name, branch: build(branch) }),
    goTo(name: string): Builder {
      if (!targets.includes(name)) invalidDefinition(`goTo can reach no earlier node named "${name}".`);
      return { nodes: [...nodes, { kind: 'goTo', name }] };
    },
    run: async (flow: FlowContext, input: unknown) => (await walk(nodes, input, flow)).value,
    mermaid: () => toMermaid(nodes),
  };
}

/** `jump` names the node that a `goTo` sends the value to. That node may be outside the current branch. */
type NodeResult = { value: unknown; jump?: string };

async function walk(nodes: readonly GraphNode[], input: unknown, flow: FlowContext): Promise<NodeResult> {
  let value = input;
  for (let index = 0, jumps = 0, node = nodes[0]; node; node = nodes[index]) {
    const result = await visit(node, value, flow);
    value = result.value;
    index =
      result.jump === undefined
        ? index + 1
        : nodes.findIndex(({ kind, name }) => kind !== 'goTo' && name === result.jump);
    if (index < 0) return result;
    if (result.jump !== undefined && ++jumps > MAX_JUMPS)
      throw new PerdureError('limit_exceeded', `The graph has gone back to "${result.jump}" 10,000 times.`);
  }
  return { value };
}

async function visit(node: GraphNode, value: unknown, flow: FlowContext): Promise<NodeResult> {
  const runBranch = async (branch: readonly GraphNode[], input: unknown) =>
    (await walk(branch, input, flow)).value;
  switch (node.kind) {
    case 'step':
      return { value: await node.act(value, flow) };
    case 'goTo':
      return { value, jump: node.name };
    case 'decide': {
      const choice = String(await node.act(value, flow));
      const branch = Object.hasOwn(node.branches, choice) ? node.branches[choice] : undefined;
      if (branch) return walk(branch, value, flow);
      throw new PerdureError('flow_failed', `The decision "${node.name}" has no branch "${choice}".`);
    }
    case 'parallel': {
      const named = Object.entries(node.branches).map(async ([key, branch]) => [
        key,
        await runBranch(branch, value),
      ]);
      return { value: Object.fromEntries(await Promise.all(named)) };
    }
    case 'each':
      if (!Array.isArray(value))
        throw new PerdureError('flow_failed', `The node "${node.name}" needs a list.`);
      return { value: await Promise.all(value.map((item) => runBranch(node.branch, item))) };
  }
}

/** An edge whose target has not been drawn yet. */
interface OpenEdge {
  from: string;
  label?: string;
}

export function toMermaid(graph: readonly GraphNode[]): string {
  const lines = ['flowchart TD', 'n0((start))'];
  let count = 0;

  function connect(edges: readonly OpenEdge[], to: string): void {
    for (const { from, label } of edges)
      lines.push(`${from} -->${label === undefined ? '' : `|${quoted(label)}|`} ${to}`);
  }

  function addNode(edges: readonly OpenEdge[], shape: string): string {
    const id = `n${++count}`;
    lines.push(id + shape);
    connect(edges, id);
    return id;
  }

  function draw(
    nodes: readonly GraphNode[],
    first: OpenEdge[],
    outer: ReadonlyMap<string, string>,
  ): OpenEdge[] {
    const ids = new Map(outer);
    return nodes.reduce((edges, node): OpenEdge[] => {
      if (node.kind === 'goTo') {
        connect(edges, ids.get(node.name) ?? '');
        return [];
      }
      const name = quoted(node.name);
      const from = addNode(
        edges,
        node.kind === 'step' ? `[${name}]` : node.kind === 'decide' ? `{${name}}` : `[/${name}\\]`,
      );
      ids.set(node.name, from);
      if (node.kind === 'step') return [{ from }];
      const branches = node.kind === 'each' ? { 'each item': node.branch } : node.branches;
      const ends = Object.entries(branches).flatMap(([label, branch]) =>
        draw(branch, [{ from, label }], ids),
      );
      return node.kind === 'decide' ? ends : [{ from: addNode(ends, '[\\"join"/]') }];
    }, first);
  }

  addNode(draw(graph, [{ from: 'n0' }], new Map()), '(("end"))');
  return lines.join('\n  ');
}

/** Quotes a label, and escapes every character that Mermaid could read as syntax or HTML. */
function quoted(text: string): string {
  return `"${text.replace(/[^\p{L}\p{N} ?.,_-]/gu, (character) => `#${character.codePointAt(0)};`) || ' '}"`;
}
