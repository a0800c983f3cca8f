#ifndef itkMembraneEnergyRegularizer_h
#define itkMembraneEnergyRegularizer_h

#include "itkDeformationRegularizer.h"

namespace itk
{
/** \class MembraneEnergyRegularizer
 * \brief The mean of the squared first derivatives of the displacement, summed over components and axes.
 *
 * It needs no initialization. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT MembraneEnergyRegularizer : public DeformationRegularizer<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(MembraneEnergyRegularizer);

  using Self = MembraneEnergyRegularizer;
  using Superclass = DeformationRegularizer<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(MembraneEnergyRegularizer, DeformationRegularizer);

#ifndef ITK_WRAPPING_PARSER
  std::shared_ptr<const brainwarp::Energy> MakeEnergy() const override { return brainwarp::MakeMembraneEnergy(); }
#endif

protected:
  MembraneEnergyRegularizer() = default;
  ~MembraneEnergyRegularizer() override = default;
};
} // namespace itk

#endif
