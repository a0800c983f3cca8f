#ifndef itkWendlandRBFTransform_h
#define itkWendlandRBFTransform_h

#include "itkCompactRBFTransform.h"

namespace itk
{
/** \class WendlandRBFTransform
 * \brief A sum of Wendland's C2 functions, (1 - r)^4 (4 r + 1).
 *
 * r is the distance from a centre over its level's support. CompactRBFTransform has the interface.
 * This is the function of Liu, Chen and Chen (2010), equation 4.
 *
 * Initialize a metric that holds the transform again after adding a level. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT WendlandRBFTransform : public CompactRBFTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(WendlandRBFTransform);

  using Self = WendlandRBFTransform;
  using Superclass = CompactRBFTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(WendlandRBFTransform, CompactRBFTransform);

protected:
  WendlandRBFTransform()
    : Superclass({ 1, 4, 0, 0 })
  {}
  ~WendlandRBFTransform() override = default;
};
} // namespace itk

#endif
