/** Renders the page of a signed link. It has no script, and Hono's `html` escapes every value. */
import { createHash } from 'node:crypto';
import { html, raw } from 'hono/html';
import type { Wait } from '../../agent/types/waits.js';
import { type Choice, choicesFor, revisionOf, takesValue } from '../choices.js';
import { describeWait } from '../notice.js';
import { visibleJson, visibleLine } from '../visible-text.js';

const STYLE = `
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
main { max-width: 44rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.4rem }
h2, label { display: block; margin: 1rem 0 .25rem; font-size: 1rem; font-weight: 600 }
pre, blockquote, [role=status] { margin: 0; padding: .75rem; border: 1px solid #8888; border-radius: 6px }
pre, blockquote { white-space: pre-wrap; overflow: hidden }
pre { direction: ltr; unicode-bidi: bidi-override }
[role=status] { border: 2px solid; font-weight: 600 }
textarea { box-sizing: border-box; width: 100%; font: inherit }
button { margin: 1rem .5rem 0 0; padding: .5rem 1.25rem; font: inherit }
`;

const HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': `default-src 'none'; style-src 'sha256-${createHash('sha256').update(STYLE).digest('base64')}'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'`,
  'referrer-policy': 'no-referrer',
  'x-robots-tag': 'noindex',
};

/** The id of the button that sends the value that was typed. */
export const TYPED = 'typed';

export interface Page {
  status: number;
  /** What became of the request. */
  message?: string;
  wait?: Wait;
  /** Without this, the page has no form. */
  form?: { name: string; value?: string; note?: string };
}

export async function renderPage({ status, message, wait, form }: Page): Promise<Response> {
  const {
    title = 'This link cannot be used',
    details = [],
    status: lines = [],
  } = wait ? describeWait(wait) : {};
  const page = await html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${raw(STYLE)}</style>
</head>
<body><main>
<h1>${title}</h1>
${message && html`<p role="status">${visibleLine(message)}</p>`}
${details.map(
  ({ label, text, isJson }) =>
    html`<h2>${label}</h2>${isJson ? html`<pre>${text}</pre>` : html`<blockquote>${text}</blockquote>`}`,
)}
${lines.map((line) => html`<p>${line}</p>`)}
${wait && form && renderForm(wait, form)}
</main></body>
</html>`;
  return new Response(page.toString(), { status, headers: HEADERS });
}

/** The form has no `action`, so it is sent to the link itself. Its fields are text areas, in which Enter sends nothing. */
function renderForm(wait: Wait, { name, value, note }: NonNullable<Page['form']>) {
  const button = ({ id, label }: Omit<Choice, 'answer'>) =>
    html`<button name="choice" value="${id}">${label}</button>`;
  const isText = takesText(wait);
  const valueField = html`<label for="value">${isText ? 'Your answer' : 'Your answer, as JSON'}</label>
<textarea id="value" name="value" rows="4">${value}</textarea>
${wait.schema && html`<details><summary>The answer's schema</summary><pre>${visibleJson(wait.schema)}</pre></details>`}`;
  return html`<form method="post">
<p>You are deciding as <strong>${visibleLine(name)}</strong>.</p>
<input type="hidden" name="revision" value="${revisionOf(wait)}">
${takesValue(wait) && valueField}
<label for="note">A note, if you want to leave one</label>
<textarea id="note" name="note" rows="2" maxlength="5000">${note}</textarea>
${takesValue(wait) && button({ id: TYPED, label: 'Send this answer' })}
${choicesFor(wait).map(button)}
</form>`;
}

/** Whether the typed answer is taken as it is, and not parsed as JSON. */
export function takesText({ schema }: Wait): boolean {
  return schema?.type === 'string';
}
