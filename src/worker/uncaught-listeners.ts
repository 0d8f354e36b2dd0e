/** Lets Perdure's listeners for uncaught errors tell each other from an application's, also across copies of the package. */
const OWNER = Symbol.for('perdure.uncaughtListener');

type Owner = 'worker' | 'cli';

/** Returns a function that removes the listener. */
export function listenForUncaught(owner: Owner, listener: (error: unknown) => void): () => void {
  const marked = Object.assign(listener, { [OWNER]: owner });
  process.on('uncaughtException', marked);
  return () => void process.off('uncaughtException', marked);
}

export function isListening(owner: Owner | 'application'): boolean {
  return process
    .listeners('uncaughtException')
    .some((each) => (Reflect.get(each, OWNER) ?? 'application') === owner);
}
