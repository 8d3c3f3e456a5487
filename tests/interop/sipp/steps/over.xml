<!-- The communication is over, and the pre-established session stays. The test fills in {state}. -->
<recv request="INVITE">
  <action>
    <ereg search_in="hdr" header="To:" regexp=";tag=call$" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Reason:" regexp="^ *SIP *; *cause=200 *;" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="mcdata-communication-state.{state}./" check_it="true" assign_to="_"/>
  </action>
</recv>
