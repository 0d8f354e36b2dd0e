/**
 * Finds the skills in a tree of files. Two rules hold throughout:
 *
 * - What is wrong with one skill or one file never stops the others. It is left out, with a warning.
 * - Links are followed to find a skill, since installers make them. Within a skill, a link is followed only to
 *   something in the skill's own real folder, so the model can be given nothing else.
 */
import { posix } from 'node:path';
import { invalidDefinition, PerdureError } from '../../agent/types/errors.js';
import { decodeTextFile } from '../../files/read-text-file.js';
import { type FileEntry, type FileTree, isLeftOut, isWithin } from './file-tree.js';
import type { Skill } from './skill.js';
import { parseSkillFile } from './skill-file.js';

export interface FoundSkill {
  skill: Skill;
  /** How messages name its SKILL.md. */
  file: string;
}

/** An entry, with the path by which it was reached, for messages. */
type NamedEntry = FileEntry & { shown: string };
/** A skill whose SKILL.md has been read. Its other files must lie within `allowedFolders`. */
type LocatedSkill = FoundSkill & { folder: NamedEntry; allowedFolders: string[]; hasFrontMatter: boolean };

/** Each run stores its own copy of the skills, so these limits are far below the general limit on a file. */
const MAX_FILE_BYTES = 2 ** 20;
const MAX_SOURCE_BYTES = 16 * 2 ** 20;
const MAX_ENTRIES = 10_000;

const MAIN = /^skill\.md$/i;
/** Files with these extensions are skipped, because the model reads a skill's files as text. */
const BINARY = /\.(png|jpe?g|gif|webp|ico|pdf|zip|gz|tar|ttf|otf|woff2?|mp[34]|wav|docx|xlsx|pptx|pyc)$/i;
const UNREACHABLE = 'It is not a file, or is a link that leads nowhere, in a circle or out of bounds.';

/** @param shown How messages name the folder at `path`. */
export async function skillsIn(
  tree: FileTree,
  path: string,
  shown: string,
  warn: (text: string) => void,
): Promise<FoundSkill[]> {
  const root = await tree.resolve(path);
  if (root?.kind !== 'folder')
    invalidDefinition(`${shown} ${root ? 'is a file. Name the folder of the skill' : 'does not exist'}.`);
  const reader = new SkillReader(tree, warn);
  const located = await reader.findSkills({ ...root, shown });
  if (!located.length && !reader.hasLeftOut)
    invalidDefinition(`${shown} has no SKILL.md, in itself or in a folder below.`);

  reader.restartCount();
  // Every SKILL.md is read before any other file, so that one large skill cannot use up the limits for the rest.
  const found: FoundSkill[] = [];
  for (const each of located) {
    const files = await reader.filesOf(each, each.folder, []);
    found.push({ file: each.file, skill: { ...each.skill, files: Object.fromEntries(files) } });
  }
  return found;
}

class SkillReader {
  hasLeftOut = false;
  readonly #tree: FileTree;
  readonly #warn: (text: string) => void;
  /** The real paths of the folders that have been searched, so that links neither loop nor give a skill twice. */
  readonly #searched = new Set<string>();
  #bytesLeft = MAX_SOURCE_BYTES;
  #entriesLeft = MAX_ENTRIES;

  constructor(tree: FileTree, warn: (text: string) => void) {
    this.#tree = tree;
    this.#warn = warn;
  }

  /** The search for skills and the reading of their files each have the whole limit on entries. */
  restartCount(): void {
    this.#entriesLeft = MAX_ENTRIES;
  }

  async findSkills(folder: NamedEntry): Promise<LocatedSkill[]> {
    if (this.#searched.has(folder.path)) return [];
    this.#searched.add(folder.path);
    const names = await this.#namesIn(folder);
    const main = names.find((name) => MAIN.test(name));
    const own = main
      ? await this.#orLeaveOut(`${folder.shown}/${main}`, () => this.#readSkill(folder, main))
      : undefined;
    // A SKILL.md within a skill's folder is just a file of that skill.
    if (own?.hasFrontMatter) return [own];

    const below: LocatedSkill[] = [];
    for (const name of names.filter((each) => each !== main)) {
      const shown = `${folder.shown}/${name}`;
      const entry = await this.#tree.resolve(posix.join(folder.path, name));
      if (entry?.kind === 'folder') below.push(...(await this.findSkills({ ...entry, shown })));
      else if (!entry && !own) this.#leaveOut(shown, UNREACHABLE);
    }
    // A page with no front matter above other skills is their index.
    if (own && below.length)
      this.#leaveOut(own.file, 'It has no front matter, and there are skills below it.');
    return own && !below.length ? [own] : below;
  }

  /**
   * Reads the text files below one of a skill's folders, with their relative paths. `ancestors` holds the real paths of
   * the enclosing folders, to detect loops.
   */
  async filesOf(
    skill: LocatedSkill,
    folder: NamedEntry,
    ancestors: readonly string[],
  ): Promise<[string, string][]> {
    const files: [string, string][] = [];
    const visited = [...ancestors, folder.path];
    for (const name of await this.#namesIn(folder)) {
      const shown = `${folder.shown}/${name}`;
      if (shown === skill.file || BINARY.test(name)) continue;
      await this.#orLeaveOut(shown, async () => {
        const entry = await this.#tree.resolve(posix.join(folder.path, name));
        if (!entry || visited.includes(entry.path)) invalidDefinition(UNREACHABLE);
        if (!skill.allowedFolders.some((home) => isWithin(home, entry.path)))
          invalidDefinition("It is a link to something hidden, or outside the skill's folder.");
        if (entry.kind === 'file') return void files.push([name, await this.#readText(entry)]);
        for (const [path, text] of await this.filesOf(skill, { ...entry, shown }, visited))
          files.push([`${name}/${path}`, text]);
      });
    }
    return files;
  }

  async #readSkill(folder: NamedEntry, name: string): Promise<LocatedSkill> {
    const file = `${folder.shown}/${name}`;
    const entry = await this.#tree.resolve(posix.join(folder.path, name));
    if (entry?.kind !== 'file') invalidDefinition(UNREACHABLE);
    const text = await this.#readText(entry);
    // The root folder of a repository has no name, so the repository's name is used.
    const folderName =
      posix.basename(folder.path) || posix.basename(folder.shown.replace(/(\.git)?\/?#.*/, ''));
    const problems: string[] = [];
    const { skill, hasFrontMatter } = parseSkillFile(text, folderName, (problem) =>
      problems.push(`${file} ${problem}`),
    );
    // Without this check, a link named SKILL.md could show the model any file.
    if (!isWithin(folder.path, entry.path) && !(hasFrontMatter && /\.md$/i.test(entry.path)))
      invalidDefinition(
        'It is a link out of its folder, to something that is not a Markdown file with front matter.',
      );
    for (const problem of problems) this.#warn(problem);
    // Some installers link each file of a skill, and not its folder.
    const original = MAIN.test(posix.basename(entry.path)) ? [posix.dirname(entry.path)] : [];
    return { skill, file, folder, allowedFolders: [folder.path, ...original], hasFrontMatter };
  }

  async #namesIn(folder: NamedEntry): Promise<string[]> {
    const names = await this.#orLeaveOut(folder.shown, async () => {
      const listed = (await this.#tree.list(folder)).filter((name) => !isLeftOut(name));
      if (listed.length > this.#entriesLeft)
        invalidDefinition(`Its source has more than ${MAX_ENTRIES} files.`);
      this.#entriesLeft -= listed.length;
      return listed.sort();
    });
    return names ?? [];
  }

  async #readText(file: FileEntry): Promise<string> {
    if (file.bytes > MAX_FILE_BYTES) invalidDefinition('It is larger than the limit of 1 MiB.');
    if (file.bytes > this.#bytesLeft) invalidDefinition('Its source has more than the limit of 16 MiB.');
    this.#bytesLeft -= file.bytes;
    return decodeTextFile('It', await this.#tree.read(file));
  }

  /**
   * A `PerdureError` means that the file is at fault, so the file is left out. Any other error is rethrown, so that the
   * step is retried.
   */
  async #orLeaveOut<T>(shown: string, read: () => Promise<T>): Promise<T | undefined> {
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof PerdureError)) throw error;
      this.#leaveOut(shown, error.message);
      return undefined;
    }
  }

  #leaveOut(shown: string, reason: string): void {
    this.hasLeftOut = true;
    this.#warn(`${shown} is left out. ${reason}`);
  }
}
