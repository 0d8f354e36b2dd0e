// These rules apply to everything that loading a module also loads, directly or through other modules.
// Type-only and dynamic imports do not count.
const { options } = require('./layers.cjs');

module.exports = {
  forbidden: [
    {
      name: 'impure-workflow',
      comment: 'The sandbox has no Node built-ins, and zod would make every run slower to start.',
      from: { path: '^src/(workflows/|workflow\\.ts$)' },
      to: {
        reachable: true,
        pathNot: ['^src/(workflows|agent/loop|agent/types)/', '^node_modules/@temporalio/workflow/'],
      },
    },
    {
      name: 'heavy-entry-point',
      comment: 'A process that only defines agents or starts runs must not pay for loading these packages.',
      from: { path: '^src/(index|client)\\.ts$' },
      to: {
        reachable: true,
        path: '^node_modules/(@temporalio/(worker|testing)|openai|@anthropic-ai|@ai-sdk|@modelcontextprotocol|@a2a-js|hono|yaml)/',
      },
    },
  ].map((rule) => ({ ...rule, severity: 'error' })),
  options: { ...options, tsPreCompilationDeps: false, exclude: { dynamic: true } },
};
