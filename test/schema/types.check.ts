// Nothing here runs. `tsc -p test` checks that each library's types reach a tool.
import { Type as TypeBox0 } from '@sinclair/typebox';
import { type } from 'arktype';
import { defineTool } from 'perdure';
import TypeBox from 'typebox';
import * as v from 'valibot';
import { expectTypeOf } from 'vitest';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod-3.25';
import { z as z40 } from 'zod-4.0';

const name = 'book';

defineTool({
  name,
  input: z3.object({ at: z3.coerce.date() }),
  execute: (args) => expectTypeOf(args).toEqualTypeOf<{ at: Date }>(),
});
defineTool({
  name,
  input: z40.object({ at: z40.coerce.date() }),
  execute: (args) => expectTypeOf(args).toEqualTypeOf<{ at: Date }>(),
});
defineTool({
  name,
  input: mini.object({ at: mini.coerce.date() }),
  execute: (args) => expectTypeOf(args).toEqualTypeOf<{ at: Date }>(),
});
defineTool({
  name,
  input: v.object({ at: v.pipe(v.string(), v.toDate()) }),
  execute: (args) => expectTypeOf(args).toEqualTypeOf<{ at: Date }>(),
});
defineTool({
  name,
  input: type({ at: 'string.date.parse' }),
  execute: (args) => expectTypeOf(args).toEqualTypeOf<{ at: Date }>(),
});
defineTool({ name, input: TypeBox0.Object({ at: TypeBox0.String() }), execute: ({ at }) => at });
defineTool({ name, input: { ...TypeBox.Object({ at: TypeBox.String() }) }, execute: ({ at }) => at });
