/** A tree of files that skills are read from: the disk, or a commit. Paths are absolute, with slashes. */
export interface FileTree {
  /**
   * The entry at a path, after following links. It is undefined if nothing is there, or if the entry may not be read.
   */
  resolve(path: string): Promise<FileEntry | undefined>;
  /** The names in a folder. */
  list(folder: FileEntry): Promise<string[]>;
  read(file: FileEntry): Promise<Uint8Array>;
}

export interface FileEntry {
  /** Its real path, which has no links in it. */
  path: string;
  kind: 'file' | 'folder';
  bytes: number;
}

export function isLeftOut(name: string): boolean {
  return name.startsWith('.') || name === 'node_modules';
}

/** Whether a real path is the folder itself, or lies below the folder and is not hidden. */
export function isWithin(folder: string, path: string): boolean {
  const prefix = folder.replace(/\/?$/, '/');
  if (!`${path}/`.startsWith(prefix)) return false;
  // A mounted Kubernetes volume links each file to one in a folder whose name starts with two dots.
  return path
    .slice(prefix.length)
    .split('/')
    .every((name) => !isLeftOut(name) || /^\.\.\d/.test(name));
}
