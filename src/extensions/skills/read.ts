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
import type { Skill } from './skill.js';
import { parseSkillFile } from './skill-file.js';
import { type Entry, isLeftOut, isWithin, type Tree } from './tree.js';

export interface FoundSkill {
  skill: Skill;
  /** How messages name its SKILL.md. */
  file: string;
}

/** An entry, with the path by which it was reached, for messages. */
type Place = Entry & { shown: string };
/** A skill without its other files. Those may lie in its `homes`, and nowhere else. */
type Located = FoundSkill & { folder: Place; homes: string[]; hasFrontMatter: boolean };

/** Each run stores the skills that it has, so these are far below the limit on a file. */
const MAX_FILE_BYTES = 2 ** 20;
const MAX_SOURCE_BYTES = 16 * 2 ** 20;
const MAX_ENTRIES = 10_000;

const MAIN = /^skill\.md$/i;
/** Never worth reading, since a skill's files are for the model to read as text. */
const BINARY = /\.(png|jpe?g|gif|webp|ico|pdf|zip|gz|tar|ttf|otf|woff2?|mp[34]|wav|docx|xlsx|pptx|pyc)$/i;
const UNREACHABLE = 'It is not a file, or is a link that leads nowhere, in a circle or out of bounds.';

/** @param shown How messages name the folder at `path`. */
export async function skillsIn(
  tree: Tree,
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
  readonly #tree: Tree;
  readonly #warn: (text: string) => void;
  /** The real paths of the folders that have been searched, so that links neither loop nor give a skill twice. */
  readonly #searched = new Set<string>();
  #bytesLeft = MAX_SOURCE_BYTES;
  #entriesLeft = MAX_ENTRIES;

  constructor(tree: Tree, warn: (text: string) => void) {
    this.#tree = tree;
    this.#warn = warn;
  }

  /** The search for skills and the reading of their files each have the whole limit on entries. */
  restartCount(): void {
    this.#entriesLeft = MAX_ENTRIES;
  }

  async findSkills(folder: Place): Promise<Located[]> {
    if (this.#searched.has(folder.path)) return [];
    this.#searched.add(folder.path);
    const names = await this.#namesIn(folder);
    const main = names.find((name) => MAIN.test(name));
    const own = main
      ? await this.#orLeaveOut(`${folder.shown}/${main}`, () => this.#readSkill(folder, main))
      : undefined;
    // A SKILL.md within a skill's folder is just a file of that skill.
    if (own?.hasFrontMatter) return [own];

    const below: Located[] = [];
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

  /** The texts in one of a skill's folders, by their paths from it. `above` has the real folders on the way to it. */
  async filesOf(skill: Located, folder: Place, above: readonly string[]): Promise<[string, string][]> {
    const files: [string, string][] = [];
    const way = [...above, folder.path];
    for (const name of await this.#namesIn(folder)) {
      const shown = `${folder.shown}/${name}`;
      if (shown === skill.file || BINARY.test(name)) continue;
      await this.#orLeaveOut(shown, async () => {
        const entry = await this.#tree.resolve(posix.join(folder.path, name));
        if (!entry || way.includes(entry.path)) invalidDefinition(UNREACHABLE);
        if (!skill.homes.some((home) => isWithin(home, entry.path)))
          invalidDefinition("It is a link to something hidden, or outside the skill's folder.");
        if (entry.kind === 'file') return void files.push([name, await this.#readText(entry)]);
        for (const [path, text] of await this.filesOf(skill, { ...entry, shown }, way))
          files.push([`${name}/${path}`, text]);
      });
    }
    return files;
  }

  async #readSkill(folder: Place, name: string): Promise<Located> {
    const file = `${folder.shown}/${name}`;
    const entry = await this.#tree.resolve(posix.join(folder.path, name));
    if (entry?.kind !== 'file') invalidDefinition(UNREACHABLE);
    const text = await this.#readText(entry);
    // The root of a repository has no name but the repository's.
    const folderName =
      posix.basename(folder.path) || posix.basename(folder.shown.replace(/(\.git)?\/?#.*/, ''));
    const problems: string[] = [];
    const { skill, hasFrontMatter } = parseSkillFile(text, folderName, (problem) =>
      problems.push(`${file} ${problem}`),
    );
    // Otherwise a link named SKILL.md would show the model any file at all.
    if (!isWithin(folder.path, entry.path) && !(hasFrontMatter && /\.md$/i.test(entry.path)))
      invalidDefinition(
        'It is a link out of its folder, to something that is not a Markdown file with front matter.',
      );
    for (const problem of problems) this.#warn(problem);
    // Some installers link each file of a skill, and not its folder.
    const original = MAIN.test(posix.basename(entry.path)) ? [posix.dirname(entry.path)] : [];
    return { skill, file, folder, homes: [folder.path, ...original], hasFrontMatter };
  }

  async #namesIn(folder: Place): Promise<string[]> {
    const names = await this.#orLeaveOut(folder.shown, async () => {
      const listed = (await this.#tree.list(folder)).filter((name) => !isLeftOut(name));
      if (listed.length > this.#entriesLeft)
        invalidDefinition(`Its source has more than ${MAX_ENTRIES} files.`);
      this.#entriesLeft -= listed.length;
      return listed.sort();
    });
    return names ?? [];
  }

  async #readText(file: Entry): Promise<string> {
    if (file.bytes > MAX_FILE_BYTES) invalidDefinition('It is larger than the limit of 1 MiB.');
    if (file.bytes > this.#bytesLeft) invalidDefinition('Its source has more than the limit of 16 MiB.');
    this.#bytesLeft -= file.bytes;
    return decodeTextFile('It', await this.#tree.read(file));
  }

  /** A `PerdureError` is a fault of the file. Any other error is the machine's, and is worth another attempt. */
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
