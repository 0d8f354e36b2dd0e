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

/** The end of a branch, and the type of the value that it ends with. */
export interface BranchEnd<out Value = unknown> {
  /** Exists only as a type. */
  readonly '~value'?: { value: Value };
}

export type BranchValue<Branch> = Branch extends (graph: never) => BranchEnd<infer Value> ? Value : never;

/**
 * A flow's body as nodes, each of which is given the value that the one before it gave. Each method returns a
 * longer graph. `Places` has the nodes that `goTo` can reach, with the values that they take.
 */
export interface Graph<F extends AnyFlow, Value, Places = unknown> extends BranchEnd<Value> {
  step<Name extends string, Next>(
    name: Name,
    act: (value: Value, flow: FlowContext<F>) => Awaitable<Next>,
  ): Graph<F, Next, Places & Record<Name, Value>>;
  /** Takes the one branch that `choose` names. */
  decide<
    Name extends string,
    const Choice extends string,
    Branches extends Record<Choice, (graph: Graph<F, Value, Places & Record<Name, Value>>) => BranchEnd>,
  >(
    name: Name,
    choose: (value: Value, flow: FlowContext<F>) => Awaitable<Choice>,
    branches: Branches,
  ): Graph<F, BranchValue<Branches[Choice]>, Places & Record<Name, Value>>;
  /** Gives the value to all branches at once, and joins what they give by their names. */
  parallel<Name extends string, Branches extends Record<string, (graph: Graph<F, Value>) => BranchEnd>>(
    name: Name,
    branches: Branches,
  ): Graph<F, { [Key in keyof Branches]: BranchValue<Branches[Key]> }, Places & Record<Name, Value>>;
  /** Gives each item of a list to the branch at once, and joins what they give in their order. */
  each<Name extends string, Next>(
    name: Name,
    branch: Value extends readonly (infer Item)[] ? (graph: Graph<F, Item>) => BranchEnd<Next> : never,
  ): Graph<F, Next[], Places & Record<Name, Value>>;
  /** Goes back, with the value, to an earlier node that takes it. It cannot leave a `parallel` or an `each`. */
  goTo(
    name: { [Name in keyof Places]: [Value] extends [Places[Name]] ? Name : never }[keyof Places],
  ): BranchEnd<never>;
  /** The body for `flowWorkflow`. */
  readonly run: (flow: FlowContext<F>, input: FlowInput<F>) => Promise<Value>;
  /** The graph as a Mermaid flowchart. */
  mermaid(): string;
}

/** A loop that takes no step of the flow would otherwise never give Temporal its thread back. */
const MOST_JUMPS = 10_000;

/**
 * Begins a graph, whose first value is the flow's input.
 *
 * @example
 * const drafting = graph<typeof publishing>()
 *   .step('draft', ({ topic }, flow) => flow.run('writer', { prompt: topic }))
 *   .step('post', ({ output }, flow) => flow.step('post', { text: output }));
 * export const publish = flowWorkflow(drafting.run);
 */
export function graph<F extends AnyFlow>(): Graph<F, FlowInput<F>> {
  return extend([], []) as unknown as Graph<F, FlowInput<F>>;
}

interface Builder {
  nodes: readonly GraphNode[];
}
type Branch = (graph: Builder) => Builder;

/** @param outer The names that `goTo` can reach outside these nodes. */
function extend(nodes: readonly GraphNode[], outer: readonly string[]) {
  const places = [...outer, ...nodes.map(({ name }) => name)];
  const add = (node: GraphNode): Builder => {
    if (places.includes(node.name)) invalidDefinition(`The graph has two nodes named "${node.name}".`);
    return extend([...nodes, node], outer);
  };
  const build = (branch: Branch, reach: readonly string[] = []) =>
    branch(extend([], reach))?.nodes ?? invalidDefinition('A branch must return the graph that it has made.');
  const buildAll = (branches: Record<string, Branch>, reach?: readonly string[]) =>
    Object.fromEntries(Object.entries(branches).map(([key, branch]) => [key, build(branch, reach)]));
  return {
    nodes,
    step: (name: string, act: Act) => add({ kind: 'step', name, act }),
    decide: (name: string, act: Act, branches: Record<string, Branch>) =>
      add({ kind: 'decide', name, act, branches: buildAll(branches, [...places, name]) }),
    parallel: (name: string, branches: Record<string, Branch>) =>
      add({ kind: 'parallel', name, branches: buildAll(branches) }),
    each: (name: string, branch: Branch) => add({ kind: 'each', name, branch: build(branch) }),
    goTo(name: string): Builder {
      if (!places.includes(name)) invalidDefinition(`goTo can reach no earlier node named "${name}".`);
      return { nodes: [...nodes, { kind: 'goTo', name }] };
    },
    run: async (flow: FlowContext, input: unknown) => (await walk(nodes, input, flow)).value,
    mermaid: () => toMermaid(nodes),
  };
}

/** With `jump`, the value is on its way to a node outside. */
type Passed = { value: unknown; jump?: string };

async function walk(nodes: readonly GraphNode[], input: unknown, flow: FlowContext): Promise<Passed> {
  let value = input;
  for (let at = 0, jumps = 0, node = nodes[0]; node; node = nodes[at]) {
    const passed = await visit(node, value, flow);
    value = passed.value;
    at =
      passed.jump === undefined
        ? at + 1
        : nodes.findIndex(({ kind, name }) => kind !== 'goTo' && name === passed.jump);
    if (at < 0) return passed;
    if (passed.jump !== undefined && ++jumps > MOST_JUMPS)
      throw new PerdureError('limit_exceeded', `The graph has gone back to "${passed.jump}" 10,000 times.`);
  }
  return { value };
}

async function visit(node: GraphNode, value: unknown, flow: FlowContext): Promise<Passed> {
  const through = async (branch: readonly GraphNode[], input: unknown) =>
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
        await through(branch, value),
      ]);
      return { value: Object.fromEntries(await Promise.all(named)) };
    }
    case 'each':
      if (!Array.isArray(value))
        throw new PerdureError('flow_failed', `The node "${node.name}" needs a list.`);
      return { value: await Promise.all(value.map((item) => through(node.branch, item))) };
  }
}

/** An arrow that has yet to get its head. */
interface Tail {
  from: string;
  label?: string;
}

export function toMermaid(graph: readonly GraphNode[]): string {
  const lines = ['flowchart TD', 'n0((start))'];
  let count = 0;

  function point(tails: readonly Tail[], to: string): void {
    for (const { from, label } of tails)
      lines.push(`${from} -->${label === undefined ? '' : `|${quoted(label)}|`} ${to}`);
  }

  function place(tails: readonly Tail[], shape: string): string {
    const id = `n${++count}`;
    lines.push(id + shape);
    point(tails, id);
    return id;
  }

  function draw(nodes: readonly GraphNode[], first: Tail[], outer: ReadonlyMap<string, string>): Tail[] {
    const ids = new Map(outer);
    return nodes.reduce((tails, node): Tail[] => {
      if (node.kind === 'goTo') {
        point(tails, ids.get(node.name) ?? '');
        return [];
      }
      const name = quoted(node.name);
      const from = place(
        tails,
        node.kind === 'step' ? `[${name}]` : node.kind === 'decide' ? `{${name}}` : `[/${name}\\]`,
      );
      ids.set(node.name, from);
      if (node.kind === 'step') return [{ from }];
      const branches = node.kind === 'each' ? { 'each item': node.branch } : node.branches;
      const ends = Object.entries(branches).flatMap(([label, branch]) =>
        draw(branch, [{ from, label }], ids),
      );
      return node.kind === 'decide' ? ends : [{ from: place(ends, '[\\"join"/]') }];
    }, first);
  }

  place(draw(graph, [{ from: 'n0' }], new Map()), '(("end"))');
  return lines.join('\n  ');
}

/** Anything that Mermaid could read as syntax or HTML becomes its character code. */
function quoted(text: string): string {
  return `"${text.replace(/[^\p{L}\p{N} ?.,_-]/gu, (character) => `#${character.codePointAt(0)};`) || ' '}"`;
}
