/**
 * Temporal's SDK takes a stack trace for each promise that a workflow makes, for its `__stack_trace` query. With no
 * user's code in the bundle they tell nothing that `status` does not, and they cost more than the loop itself.
 */
Reflect.deleteProperty(Error, 'stackTraceLimit');
