/* Prints the accesses that the generated header makes. The argument is the device's digest. */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define BASE 0x40000000u

static uint32_t digest;

static uint32_t read_register(uintptr_t address)
{
    const unsigned offset = (unsigned)(address - BASE);
    printf("read %03x\n", offset);
    return offset == 0x0u ? digest : offset == 0x4u ? 0x10203u : offset == 0xCu ? 2u : 0u - offset;
}

#define EMPC_READ_REGISTER read_register
#define EMPC_WRITE_REGISTER(address, value) \
    printf("write %03x %d\n", (unsigned)((address) - BASE), (int)(value))
#include HEADER
#include LIBRARY

int main(int count, char **arguments)
{
    const int32_t parameters[3] = {1, -2, 3};
    int32_t outputs[2];
    uint32_t status;
    digest = (uint32_t)strtoul(arguments[count - 1], NULL, 10);
    if (!MATCH(BASE)) {
        return puts("no match") < 0;
    }
    status = EVALUATE(BASE, parameters, outputs);
    return printf("outputs %d %d status %u\n", (int)outputs[0], (int)outputs[1], (unsigned)status) < 0;
}
