/** A tree of files that skills are read from: the disk, or a commit. Paths are absolute, with slashes. */
export interface Tree {
  /** What is at a path once links are followed. Undefined if that is nothing, or nothing that may be read. */
  resolve(path: string): Promise<Entry | undefined>;
  /** The names in a folder. */
  list(folder: Entry): Promise<string[]>;
  read(file: Entry): Promise<Uint8Array>;
}

export interface Entry {
  /** Its real path, which has no links in it. */
  path: string;
  kind: 'file' | 'folder';
  bytes: number;
}

export function isLeftOut(name: string): boolean {
  return name.startsWith('.') || name === 'node_modules';
}

/** Whether a real path is a folder's own, or is below it and not hidden. */
export function isWithin(folder: string, path: string): boolean {
  const prefix = folder.replace(/\/?$/, '/');
  if (!`${path}/`.startsWith(prefix)) return false;
  // A mounted Kubernetes volume links each file to one in a folder whose name starts with two dots.
  return path
    .slice(prefix.length)
    .split('/')
    .every((name) => !isLeftOut(name) || /^\.\.\d/.test(name));
}
