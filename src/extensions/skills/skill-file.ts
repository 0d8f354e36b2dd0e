/**
 * Reads a SKILL.md. People write its front matter by hand, and other agent tools accept much that is not
 * YAML, so a value that YAML cannot read is taken as it is written.
 */
import { invalidDefinition } from '../../agent/types/errors.js';
import { isObject } from '../../agent/types/json.js';
import { parseYamlTree } from '../../files/yaml-tree.js';
import type { Skill } from './skill.js';

/** Every request carries every description. The Agent Skills limit is 1,024, and published skills exceed it. */
const MAX_DESCRIPTION_LENGTH = 4096;
/** The YAML parser takes several hundred times the text's size in memory. */
const MAX_FRONT_MATTER_KIB = 64;
const YAML_LIMITS = { mib: 1, tokens: 100_000 };

const OPENING = /^\s*-{3,}[ \t]*\n/;
/** An opening line after a few others, such as a licence comment, a title or a Markdown fence. */
const LATE_OPENING = /^((?:.*\n){1,10}?)-{3,}[ \t]*\n(?=\s*(?:name|description)[ \t]*:)/;
const CLOSING = /^(?:-{3,}|\.{3})[ \t]*$/m;

/** Throws if the file cannot be used. `warn` is told what was changed in order to use it. */
export function parseSkillFile(
  text: string,
  folderName: string,
  warn: (problem: string) => void,
): { skill: Skill; hasFrontMatter: boolean } {
  if (!text.trim()) invalidDefinition('It is empty.');
  const { frontMatter, body } = split(text);
  if (Buffer.byteLength(frontMatter ?? '') > MAX_FRONT_MATTER_KIB * 1024)
    invalidDefinition(`Its front matter is larger than the limit of ${MAX_FRONT_MATTER_KIB} KiB.`);
  const field = fieldsOf(frontMatter ?? '');
  if (/^(true|yes|on)$/i.test(field('disable-model-invocation')))
    invalidDefinition('It has disable-model-invocation, and only the model can load a skill.');

  const name = toName(field('name')) || toName(folderName);
  if (!name) invalidDefinition('It has no name. Add "name:" to its front matter.');
  let description = field('description');
  if (!description) {
    description = firstParagraph(body);
    if (!description) invalidDefinition('It has no description and no procedure.');
    warn(
      'has no description, so its first paragraph is used. Add "description:" between two lines of "---".',
    );
  }
  const characters = [...description];
  if (characters.length > MAX_DESCRIPTION_LENGTH) {
    warn(`has a description of more than ${MAX_DESCRIPTION_LENGTH} characters, so the rest of it is cut.`);
    description = `${characters.slice(0, MAX_DESCRIPTION_LENGTH - 1).join('')}…`;
  }
  if (!body) warn('has no procedure below its front matter, so its description is used.');
  return {
    skill: { name, description, body: body || description },
    hasFrontMatter: frontMatter !== undefined,
  };
}

function split(text: string): { frontMatter?: string; body: string } {
  const lacksOpening = /^\s*(name|description):/.test(text);
  const [opening, before = ''] = OPENING.exec(text) ?? (lacksOpening ? [''] : LATE_OPENING.exec(text)) ?? [];
  if (opening === undefined) return { body: text.trim() };
  const rest = text.slice(opening.length);
  const closing = CLOSING.exec(rest);
  if (!closing)
    invalidDefinition('Its front matter has no end. Add a line of "---" below the name and the description.');
  const after = rest.slice(closing.index + closing[0].length);
  // A skill that was pasted in a Markdown fence ends where the fence does.
  const [, fence] = /^(`{3,}|~{3,}).*\s*$(?![\s\S])/m.exec(before) ?? [];
  const end = fence ? after.lastIndexOf(`\n${fence}`) : -1;
  const body = fence ? after.slice(0, end < 0 ? undefined : end) : before + after;
  return { frontMatter: rest.slice(0, closing.index), body: body.trim() };
}

/** Gives each key's text, which is empty for a key that is missing. */
function fieldsOf(frontMatter: string): (key: string) => string {
  const whole = yamlFields(frontMatter);
  return (key) => {
    // An entry runs up to the next line that begins with a key or a comment.
    const entry = new RegExp(`^${key}[ \\t]*[:：](.*(?:\\n(?![\\w-]+[ \\t]*:|#).*)*)`, 'im');
    const written = entry.exec(frontMatter)?.[1] ?? '';
    const parsed = whole[key] ?? yamlFields(`value: ${written}`).value;
    // YAML would take the end of `Fixes issue #12` for a comment.
    const hasHash = /^\s*[^\s"'|>].* #\S/.test(written) && key === 'description';
    if (typeof parsed === 'string' && !hasHash) return parsed.trim();
    const text = written
      .replace(/^\s*[|>][+-]?\s*\n/, '')
      .replace(/\s+/g, ' ')
      .trim();
    return text.replace(/^(["'])(.*)\1$/, '$2');
  };
}

/** The failsafe schema keeps each scalar as text, so that a name such as 007 keeps its zeros. */
function yamlFields(text: string): Record<string, unknown> {
  try {
    const document = parseYamlTree(text, YAML_LIMITS, { schema: 'failsafe', logLevel: 'error' });
    const value: unknown = document.errors.length ? undefined : document.toJS();
    return isObject(value) ? value : {};
  } catch {
    // An alias with no anchor, which is how YAML reads text that starts with "*", or YAML over a limit.
    return {};
  }
}

function toName(written: string): string {
  const words = written.normalize().match(/[\p{L}\p{N}][\p{L}\p{M}\p{N}_-]*/gu) ?? [];
  return [...words.join('-')].slice(0, 64).join('');
}

function firstParagraph(body: string): string {
  const [prose = ''] = body
    .replace(/^#+ .*/gm, '')
    .trim()
    .split(/\n\s*\n/, 1);
  return prose || body.replace(/^#+ /gm, '');
}
