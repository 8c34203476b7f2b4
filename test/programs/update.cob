*> Opens "ledger" for update, says so, and rewrites its record once a line comes in.
IDENTIFICATION DIVISION.
PROGRAM-ID. update-ledger.
ENVIRONMENT DIVISION.
INPUT-OUTPUT SECTION.
FILE-CONTROL.
    SELECT ledger ASSIGN TO "ledger" ORGANIZATION IS SEQUENTIAL.
DATA DIVISION.
FILE SECTION.
FD ledger.
01 ledger-record PIC X(3).
WORKING-STORAGE SECTION.
01 reply PIC X.
PROCEDURE DIVISION.
    OPEN I-O ledger
    READ ledger
    DISPLAY "open"
    ACCEPT reply
    MOVE "new" TO ledger-record
    REWRITE ledger-record
    CLOSE ledger
    STOP RUN.
