<fmiModelDescription fmiVersion="2.0" modelName="ball" guid="1" numberOfEventIndicators="1">
  <ModelExchange modelIdentifier="ball"><SourceFiles><File name="ball.c"/></SourceFiles></ModelExchange>
  <ModelVariables>
    <ScalarVariable name="height" valueReference="0" causality="output"><Real unit="m"/></ScalarVariable>
    <ScalarVariable name="speed" valueReference="1"><Real/></ScalarVariable>
    <ScalarVariable name="lag" valueReference="2" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="der(height)" valueReference="3"><Real derivative="1"/></ScalarVariable>
    <ScalarVariable name="der(speed)" valueReference="4"><Real derivative="2"/></ScalarVariable>
    <ScalarVariable name="der(lag)" valueReference="5"><Real derivative="3"/></ScalarVariable>
    <ScalarVariable name="ticks" valueReference="6" causality="output" variability="discrete"><Integer/></ScalarVariable>
    <ScalarVariable name="break_at" valueReference="7" causality="parameter" variability="fixed"><Real start="1e9"/></ScalarVariable>
    <ScalarVariable name="how" valueReference="8" causality="parameter" variability="fixed"><Integer start="0"/></ScalarVariable>
    <ScalarVariable name="stiffness" valueReference="9" causality="parameter" variability="tunable"><Real start="1"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="1"/><Unknown index="3"/><Unknown index="7"/></Outputs>
    <Derivatives><Unknown index="4"/><Unknown index="5"/><Unknown index="6"/></Derivatives>
  </ModelStructure>
</fmiModelDescription>
