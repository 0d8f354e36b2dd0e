/**
 * Format 5 has the same tables as format 4, but one row of the event log may hold several deltas. The new number keeps
 * earlier releases, which would skip those rows, from opening the store.
 */
export async function allowJoinedDeltas(): Promise<void> {}
