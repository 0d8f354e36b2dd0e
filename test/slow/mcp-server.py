"""A server written with Python's mcp package. Its argument is the transport."""

import socket
import sys
from typing import Annotated

import uvicorn
from mcp.server.mcpserver import Context, Elicit, Image, MCPServer, Resolve, Sample
from mcp_types import CreateMessageResult, SamplingMessage, TextContent
from pydantic import BaseModel

server = MCPServer("ledger", instructions="Amounts are in cents.")


class Total(BaseModel):
    cents: int
    revision: str


class Account(BaseModel):
    name: str


@server.tool()
async def add(a: int, b: int, ctx: Context) -> Total:
    await ctx.report_progress(1, 2, "Adding")
    return Total(cents=a + b, revision=ctx.protocol_version)


@server.tool()
def logo() -> Image:
    return Image(data=b"pixels", format="png")


def which_account() -> Elicit[Account]:
    return Elicit("Which account?", Account)


def write_memo() -> Sample:
    message = SamplingMessage(role="user", content=TextContent(type="text", text="Write a memo."))
    return Sample([message], max_tokens=20)


@server.tool()
def pay(
    account: Annotated[Account, Resolve(which_account)],
    memo: Annotated[CreateMessageResult, Resolve(write_memo)],
) -> str:
    return f"Paid {account.name}: {memo.content.text}"


@server.resource("doc://terms")
def terms() -> str:
    return "Within 30 days."


@server.prompt()
def greet(who: str) -> str:
    return f"Greet {who}."


if sys.argv[1] == "stdio":
    server.run()
else:
    app = server.sse_app() if sys.argv[1] == "sse" else server.streamable_http_app()
    listener = socket.create_server(("127.0.0.1", 0))
    print(f"port {listener.getsockname()[1]}", flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
