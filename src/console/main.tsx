import { render } from 'preact';
import { Login } from './login.js';
import './styles/base.css';
import './styles/layout.css';
import './styles/text.css';
import './styles/timeline.css';
import './styles/waits.css';
import './styles/costs.css';

render(<Login />, document.getElementById('console') as HTMLElement);
