// These libraries are needed by synchronous code, such as the definition of a tool, which cannot await an import.
// This file is CommonJS because `require` can load each library at its first use, and bundlers still follow it.
module.exports = {
  valibot: () => require('@valibot/to-json-schema'),
  zod3: () => require('zod-to-json-schema'),
  editDistance: () => require('damerau-levenshtein'),
};
