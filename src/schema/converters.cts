// A definition is synchronous, so it cannot await an import. This file is CommonJS because `require` loads a
// converter at its first use, and bundlers follow it.
module.exports = {
  valibot: () => require('@valibot/to-json-schema'),
  zod3: () => require('zod-to-json-schema'),
};
