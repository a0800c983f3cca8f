#ifndef itkSquaredDifferenceMetric_h
#define itkSquaredDifferenceMetric_h

#include "itkForceFieldMetric.h"

namespace itk
{
/** \class SquaredDifferenceMetric
 * \brief The mean squared difference, for images of one contrast and scale.
 *
 * Call Initialize again after changing an image, a mask, the virtual domain, the samples or the fixed transform. One
 * object serves one thread at a time. ForceFieldMetric describes what these metrics share.
 *
 * \ingroup BrainWarp
 */
template <typename TFixedImage, typename TMovingImage>
class ITK_TEMPLATE_EXPORT SquaredDifferenceMetric : public ForceFieldMetric<TFixedImage, TMovingImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(SquaredDifferenceMetric);

  using Self = SquaredDifferenceMetric;
  using Superclass = ForceFieldMetric<TFixedImage, TMovingImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(SquaredDifferenceMetric, ForceFieldMetric);

protected:
  SquaredDifferenceMetric() = default;
  ~SquaredDifferenceMetric() override = default;

  std::unique_ptr<brainwarp::Similarity> MakeSimilarity() const override { return brainwarp::MakeSquaredDifference(); }
};
} // namespace itk

#endif
