/* Compares the controller with the answers in vectors.h, on a processor whose int has 16 bits. */

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <stdlib.h>
#include <string.h>

#include "random_mpc.h"
#include "vectors.h"

static void print(const char *text)
{
    for (; *text; ++text) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *text;
    }
}

int main(void)
{
    char digits[8];
    int right = 0;

    for (size_t row = 0; row < sizeof vectors / sizeof *vectors; ++row) {
        int32_t answer[RANDOM_OUTPUTS + 1];
        answer[RANDOM_OUTPUTS] = random_evaluate(vectors[row], answer);
        right += memcmp(answer, vectors[row] + RANDOM_PARAMETERS, sizeof answer) == 0;
    }
    UCSR0B = _BV(TXEN0);
    print(itoa(random_self_test() ? right : -1, digits, 10));
    print(" right\n");
    cli();
    sleep_mode(); /* ends the simulation */
}
