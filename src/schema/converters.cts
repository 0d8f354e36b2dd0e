// Defining a tool or an agent is synchronous, so it cannot await an import. This file is CommonJS because
// `require` can load a converter synchronously at its first use, and bundlers still follow it.
module.exports = {
  valibot: () => require('@valibot/to-json-schema'),
  zod3: () => require('zod-to-json-schema'),
};
