import { useState } from 'preact/hooks';
import type { Wait } from '../../agent/types/waits.js';
import { useStableWaits } from '../waits/use-stable-waits.js';
import { WaitCard } from '../waits/wait-card.js';

export function RunWaits({ open, onSent }: { open: Wait[]; onSent(): void }) {
  const { waits, forgetClosed } = useStableWaits(open);
  const [, redraw] = useState({});
  function clear() {
    forgetClosed();
    redraw({});
  }
  return (
    <>
      {waits.map((each) => (
        <WaitCard key={each.wait.id} {...each} onSent={onSent} />
      ))}
      {waits.some((each) => !each.open) && (
        <button type="button" onClick={clear}>
          Clear closed waits
        </button>
      )}
    </>
  );
}
