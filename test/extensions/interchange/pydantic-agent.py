"""The real Pydantic AI, for pydantic.slow.ts. Reads JSON on stdin and prints JSON."""

import json
import sys

from pydantic_ai import Agent, BinaryContent, ModelMessagesTypeAdapter, ModelRetry


def rewrite(transcripts):
    """Reads each transcript, and writes it again."""
    adapter = ModelMessagesTypeAdapter
    return [adapter.dump_json(adapter.validate_json(json.dumps(each))).decode() for each in transcripts]


async def drain(_context, events):
    """With a handler, the agent streams its requests."""
    async for _ in events:
        pass


def converse(task):
    """Runs an agent against the test's provider, and returns all of its messages."""
    place = {"base_url": task["baseUrl"], "api_key": "test"}
    # Each provider's SDK takes seconds to import, so only the one in use is loaded.
    if task["api"] == "anthropic":
        from pydantic_ai.models.anthropic import AnthropicModel
        from pydantic_ai.providers.anthropic import AnthropicProvider

        model = AnthropicModel("claude-sonnet-4-5", provider=AnthropicProvider(**place))
    else:
        from pydantic_ai.models.openai import OpenAIChatModel, OpenAIResponsesModel
        from pydantic_ai.providers.openai import OpenAIProvider

        kind = OpenAIResponsesModel if task["api"] == "openai" else OpenAIChatModel
        model = kind("gpt-5", provider=OpenAIProvider(**place))
    agent = Agent(model, system_prompt="Be brief.", retries=3)
    image = BinaryContent(bytes.fromhex(task["image"]), media_type="image/png")

    @agent.tool_plain
    def receipt(order: str):
        if not order.startswith("A-"):
            raise ModelRetry("Order ids look like A-1.")
        return [{"cents": 500}, image]

    history = ModelMessagesTypeAdapter.validate_json(json.dumps(task.get("history", [])))
    prompt = task["prompt"] if history else [task["prompt"], image]
    # The mock's whole chat replies lack fields that Pydantic AI insists on.
    handler = drain if task["api"] == "openai-chat" else None
    result = agent.run_sync(prompt, message_history=history, event_stream_handler=handler)
    return result.all_messages_json().decode()


print(json.dumps({"rewrite": rewrite, "converse": converse}[sys.argv[1]](json.load(sys.stdin))))
