import { defineAgent, defineCapability, defineTool, toolSearch } from 'perdure';
import { expect, test } from 'vitest';

const execute = () => 'done';

function refusalOf(define: () => unknown): unknown {
  try {
    return define();
  } catch (error) {
    return error;
  }
}

test('a misspelt option is reported before any other mistake, with the list of options', () => {
  expect(refusalOf(() => toolSearch({ tools: [], limit: 0, limt: 3 } as never))).toMatchObject({
    code: 'invalid_definition',
    message: 'toolSearch has no option "limt". Its options are tools, name, description, limit.',
  });
});

test.each([
  [null, 'toolSearch needs an object of options.'],
  [[], 'toolSearch needs an object of options.'],
  [Promise.resolve({ tools: [] }), 'toolSearch was given a promise as its options. Await it first.'],
  [{ tools: [], limit: 0 }, 'toolSearch: limit must be a whole number, 1 or more.'],
  [{ tools: [], limt: undefined }, expect.stringContaining('has no option "limt"')],
])('options such as %o are refused', (options, message) => {
  expect(refusalOf(() => toolSearch(options as never))).toMatchObject({
    code: 'invalid_definition',
    message,
  });
});

test('options may be undefined, lack a prototype, or inherit keys that are not options', () => {
  const given = [
    { name: 'pay', execute, approval: undefined },
    Object.assign(Object.create(null), { name: 'pay', execute }),
    Object.assign(Object.create({ execute, helper: 1 }), { name: 'pay' }),
  ];
  expect(given.map((options) => defineTool(options).name)).toEqual(['pay', 'pay', 'pay']);
});

test("a class's getters and methods still see their instance", () => {
  class Pay {
    #cents = 500;
    get name() {
      return 'pay';
    }
    execute() {
      return this.#cents;
    }
  }
  expect(defineTool(new Pay()).runtime.execute({}, {} as never)).toBe(500);
});

test("the caller's own object is used, and not a copy", () => {
  const options = { name: 'audit', tool: { before: () => undefined } };
  expect(defineCapability(options).options).toBe(options);
});

test('a nested option is named by its path', () => {
  expect(() => defineAgent({ name: 'a', corrections: { tools: -1 } })).toThrow(
    'Agent "a": corrections.tools must be a whole number, 0 or more, but is -1.',
  );
  expect(() => defineCapability({ name: 'c', tool: { before: 1 as never } })).toThrow(
    'Capability "c": tool.before must be a function.',
  );
});
