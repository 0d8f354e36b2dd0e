import type { Json } from '../../agent/types/json.js';
import { Badge, type Tone } from '../controls.js';
import { duration } from '../format.js';
import { runLink } from '../routing.js';
import { Exact, Value } from '../text/value.js';
import { Fold } from './fold.js';
import type { CallRow, Row } from './rows.js';

const CALL_TONES: Partial<Record<CallRow['state'], Tone>> = {
  running: 'busy',
  success: 'good',
  failed: 'bad',
  denied: 'bad',
  correction: 'waiting',
};

const brief = (value: Json) => (
  <Exact text={(typeof value === 'string' ? value : JSON.stringify(value)).slice(0, 160)} />
);

export function Call({ row, unfolded }: { row: Row<CallRow>; unfolded: Set<string> }) {
  const { tool, state, args, edited, recorded, content, errors, files, progress, latencyMs, child } = row;
  const summary = (
    <>
      <code class="tool">{tool}</code>
      <span class="muted clipped gist">
        {state === 'running' && progress ? progress : brief(args ?? content ?? '')}
      </span>
      {latencyMs !== undefined && <span class="muted figures">{duration(latencyMs)}</span>}
      {recorded && <Badge tone="plain">recorded, not run</Badge>}
      <Badge tone={CALL_TONES[state] ?? 'plain'}>{state}</Badge>
    </>
  );
  return (
    <>
      <Fold id={row.key} unfolded={unfolded} summary={summary}>
        {() => (
          <>
            {args !== undefined && (
              <>
                <small>{edited ? 'Arguments, as edited by the approver' : 'Arguments'}</small>
                <Value value={args} />
              </>
            )}
            {content !== undefined && (
              <>
                <small>Result</small>
                <Value value={content} />
              </>
            )}
            {files?.length ? <small>Files: {files.join(', ')}</small> : null}
          </>
        )}
      </Fold>
      {errors.map(({ attempt, reason }, index) => (
        <p key={index} class="aside">
          <Badge tone="bad">Attempt {attempt} failed</Badge> <span class="muted">{reason}</span>
        </p>
      ))}
      {child && (
        <p class="aside muted">
          Sub-agent <a href={runLink(child.runId)}>{child.agent}</a>
        </p>
      )}
    </>
  );
}
