"""LLM calls under a provider's two limits, which all hosts share. Each host's node has these in its file:

    [[quota]]
    name = "requests"
    limit = "500/min"

    [[quota]]
    name = "tokens"
    limit = "90000/min"

Run it as `python3 llm.py 127.0.0.1:7400 "a prompt" "another"`. It contacts no provider.
"""

import asyncio
import sys
from collections.abc import Awaitable, Callable

from mdo_node import AsyncNode, OverQuota

LONGEST_ANSWER_TOKENS = 2000
CHARACTERS_PER_TOKEN = 4
WAIT_SECONDS = 30

# From a prompt and the most tokens to write, to the answer and the tokens that were billed.
Provider = Callable[[str, int], Awaitable[tuple[str, int]]]


async def complete(node: AsyncNode, provider: Provider, prompt: str) -> str:
    # The cost is known only afterwards, so reserve the most that it is likely to be.
    estimate = len(prompt) // CHARACTERS_PER_TOKEN + LONGEST_ANSWER_TOKENS
    async with node.reserve({"requests": 1, "tokens": estimate}, wait=WAIT_SECONDS) as reservation:
        answer, billed = await provider(prompt, LONGEST_ANSWER_TOKENS)
        reservation.used({"tokens": billed})
    return answer


async def stand_in(prompt: str, most_tokens: int) -> tuple[str, int]:
    """Put the call to your provider here."""
    answer = prompt.upper()[: most_tokens * CHARACTERS_PER_TOKEN]
    return answer, len(prompt + answer) // CHARACTERS_PER_TOKEN


async def main(address: str, *prompts: str) -> None:
    async def answer(prompt: str) -> str:
        try:
            return await complete(node, stand_in, prompt)
        except OverQuota as refusal:
            return f"not sent: {refusal}"

    async with AsyncNode(address) as node:
        print(*await asyncio.gather(*map(answer, prompts)), sep="\n")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
