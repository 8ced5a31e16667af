/* Serves the serial link on stdin and stdout. */

#include <stdio.h>

#include "empc_link.h"

void empc_link_send(uint8_t byte)
{
    putchar(byte);
}

int main(void)
{
    static empc_link_state link;

    for (int byte; (byte = getchar()) != EOF;) {
        empc_link_receive(&link, (uint8_t)byte);
    }
    return 0;
}
