// Temporal loads this file by path with `require`, even when Perdure runs from source, so it is CommonJS without types.
const { DefaultFailureConverter } = require('@temporalio/common');

/** Moves the messages and stacks of failures into payloads, which the codec then encrypts. */
module.exports.failureConverter = new DefaultFailureConverter({ encodeCommonAttributes: true });
module.exports.mark = '[perdure encodes failures]';
