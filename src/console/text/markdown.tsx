/**
 * Renders Markdown as Preact nodes. It never parses HTML, and never creates an element that loads a resource.
 */
import { Lexer, type MarkedToken, type Token } from 'marked';
import type { ComponentChildren } from 'preact';
import { useMemo } from 'preact/hooks';

/** Text beyond these limits is shown unformatted, since the lexer takes quadratic time on some inputs. */
const MAX_CHARACTERS = 20_000;
const MAX_DEPTH = 16;

const ENTITIES = new Map(
  Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'", '#39': "'", nbsp: '\u00a0' }),
);
const decoded = (text: string) => text.replace(/&(#?\w+);/g, (entity, name) => ENTITIES.get(name) ?? entity);

function link(href: string, label: ComponentChildren) {
  if (!/^(https?:\/\/|mailto:)/i.test(href) || !URL.canParse(href)) return label;
  const { href: address } = new URL(href);
  return (
    <a href={address} title={address} target="_blank" rel="noopener noreferrer">
      {label}
    </a>
  );
}

function nodeOf(token: MarkedToken, depth: number): ComponentChildren {
  if (depth > MAX_DEPTH) return token.raw;
  const inner = (tokens: Token[]) => tokens.map((each) => nodeOf(each as MarkedToken, depth + 1));
  switch (token.type) {
    case 'space':
    case 'def':
      return null;
    case 'text':
      return token.tokens ? inner(token.tokens) : decoded(token.text);
    case 'escape':
      return token.text;
    case 'paragraph':
      return <p dir="auto">{inner(token.tokens)}</p>;
    // A model's headings must not become part of the page's outline.
    case 'heading':
      return <p class="title">{inner(token.tokens)}</p>;
    case 'strong':
      return <strong>{inner(token.tokens)}</strong>;
    case 'em':
      return <em>{inner(token.tokens)}</em>;
    case 'del':
      return <del>{inner(token.tokens)}</del>;
    case 'codespan':
      return <code>{token.text}</code>;
    case 'code':
      return <pre>{token.text}</pre>;
    case 'blockquote':
      return <blockquote>{inner(token.tokens)}</blockquote>;
    case 'br':
      return <br />;
    case 'hr':
      return <hr />;
    case 'checkbox':
      return token.checked ? '☑ ' : '☐ ';
    case 'link':
      return link(token.href, inner(token.tokens));
    case 'image':
      return link(token.href, `[Image: ${token.text || token.href}]`);
    case 'list': {
      const items = token.items.map((item, index) => <li key={index}>{inner(item.tokens)}</li>);
      return token.ordered ? <ol start={Number(token.start)}>{items}</ol> : <ul>{items}</ul>;
    }
    case 'table':
      return (
        <table>
          <thead>
            <tr>
              {token.header.map((cell, index) => (
                <th key={index}>{inner(cell.tokens)}</th>
              ))}
            </tr>
          </thead>
          <tbody>
            {token.rows.map((cells, row) => (
              <tr key={row}>
                {cells.map((cell, index) => (
                  <td key={index}>{inner(cell.tokens)}</td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      );
    default:
      return <span class="verbatim">{token.raw}</span>;
  }
}

function nodesOf(text: string): ComponentChildren {
  const plain = <p class="verbatim">{text}</p>;
  if (text.length > MAX_CHARACTERS) return plain;
  try {
    return new Lexer({ gfm: true, breaks: true }).lex(text).map((token) => nodeOf(token as MarkedToken, 0));
  } catch {
    return plain;
  }
}

export function Markdown({ text }: { text: string }) {
  return useMemo(() => <div class="markdown">{nodesOf(text)}</div>, [text]);
}
