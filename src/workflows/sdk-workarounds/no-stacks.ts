/**
 * Turns off stack traces in workflows. Temporal's SDK captures one for each promise that a workflow creates, for its
 * `__stack_trace` query, and that costs more than the agent loop itself. The worker loads this module only when the
 * bundle has no user code, where the traces show nothing that the `status` query does not.
 */
Reflect.deleteProperty(Error, 'stackTraceLimit');
